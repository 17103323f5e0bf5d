package watchcache

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// metadataListMediaType asks for a metadata-only list as JSON, which can be decoded one item at a time.
const metadataListMediaType = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"

// A listStripper is an HTTP transport that applies [stripMetadata] to each item of a metadata-only list as the item
// arrives. This saves memory when the API server has no streaming lists: client-go would otherwise hold the whole
// response, including all annotations, before its transform function saw the first item.
type listStripper struct{ next http.RoundTripper }

// RoundTrip implements [http.RoundTripper]. It passes all other requests, and all error responses, through unchanged.
func (s listStripper) RoundTrip(request *http.Request) (*http.Response, error) {
	if !strings.Contains(request.Header.Get("Accept"), metadataListMediaType) {
		return s.next.RoundTrip(request)
	}
	request = request.Clone(request.Context())
	request.Header.Set("Accept", metadataListMediaType)
	response, err := s.next.RoundTrip(request)
	if err != nil || response.StatusCode != http.StatusOK {
		return response, err
	}
	defer response.Body.Close()
	list, err := decodeStrippedList(json.NewDecoder(response.Body))
	if err != nil {
		return nil, fmt.Errorf("reading a list of metadata: %w", err)
	}
	body, err := json.Marshal(list)
	if err != nil {
		return nil, err
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	response.ContentLength = int64(len(body))
	return response, nil
}

// decodeStrippedList decodes a metadata-only list, and strips each item before it decodes the next.
func decodeStrippedList(stream *json.Decoder) (*metav1.PartialObjectMetadataList, error) {
	list := &metav1.PartialObjectMetadataList{
		TypeMeta: metav1.TypeMeta{APIVersion: metav1.SchemeGroupVersion.String(), Kind: "PartialObjectMetadataList"},
	}
	decodeItem := func() error {
		var object metav1.PartialObjectMetadata
		err := stream.Decode(&object)
		stripMetadata(&object.ObjectMeta)
		list.Items = append(list.Items, object)
		return err
	}
	decodeField := func() error {
		field, err := stream.Token()
		if err != nil {
			return err
		}
		switch field {
		case "items":
			return forEachMember(stream, decodeItem)
		case "metadata":
			return stream.Decode(&list.ListMeta)
		default:
			return stream.Decode(new(json.RawMessage)) // Skip the field's value.
		}
	}
	err := forEachMember(stream, decodeField)
	return list, err
}

// forEachMember calls decode once for each member of the JSON object or array that comes next in the stream. It treats
// null as an empty array.
func forEachMember(stream *json.Decoder, decode func() error) error {
	if opening, err := stream.Token(); err != nil || opening == nil {
		return err
	}
	for stream.More() {
		if err := decode(); err != nil {
			return err
		}
	}
	// Read the closing bracket. A truncated response fails here, and so is never taken for a complete list.
	_, err := stream.Token()
	return err
}
