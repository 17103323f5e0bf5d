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

// metadataList asks for a list of metadata as JSON, which can be decoded an item at a time.
const metadataList = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"

// A listStripper strips each item of a list of metadata as it arrives. That
// matters where the API server has no streaming lists: client-go would hold the
// whole reply, annotations included, before a transform saw the first item.
type listStripper struct{ next http.RoundTripper }

func (s listStripper) RoundTrip(request *http.Request) (*http.Response, error) {
	if !strings.Contains(request.Header.Get("Accept"), metadataList) {
		return s.next.RoundTrip(request)
	}
	request = request.Clone(request.Context())
	request.Header.Set("Accept", metadataList)
	response, err := s.next.RoundTrip(request)
	if err != nil || response.StatusCode != http.StatusOK {
		return response, err
	}
	defer response.Body.Close()
	list, err := readStripped(json.NewDecoder(response.Body))
	if err != nil {
		return nil, fmt.Errorf("reading a list of metadata: %w", err)
	}
	body, err := json.Marshal(list)
	if err != nil {
		return nil, err
	}
	response.Body, response.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return response, nil
}

func readStripped(stream *json.Decoder) (*metav1.PartialObjectMetadataList, error) {
	list := &metav1.PartialObjectMetadataList{TypeMeta: metav1.TypeMeta{APIVersion: metav1.SchemeGroupVersion.String(), Kind: "PartialObjectMetadataList"}}
	item := func() error {
		var object metav1.PartialObjectMetadata
		err := stream.Decode(&object)
		strip(&object.ObjectMeta)
		list.Items = append(list.Items, object)
		return err
	}
	return list, eachMember(stream, func() error {
		switch field, err := stream.Token(); {
		case err != nil:
			return err
		case field == "items":
			return eachMember(stream, item)
		case field == "metadata":
			return stream.Decode(&list.ListMeta)
		}
		return stream.Decode(new(json.RawMessage))
	})
}

// eachMember calls read for each member of the object or array that comes next. Null has none.
func eachMember(stream *json.Decoder, read func() error) error {
	if opening, err := stream.Token(); err != nil || opening == nil {
		return err
	}
	for stream.More() {
		if err := read(); err != nil {
			return err
		}
	}
	_, err := stream.Token() // This is where a reply that was cut short fails.
	return err
}
