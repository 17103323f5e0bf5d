package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/pkg/reserve"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// measureReserves measures the operator's peak memory while it issues 1,000 reserves and then replaces them all three
// times. It changes the API secret to make the operator replace them as fast as the API server allows.
func measureReserves(b *bench) {
	b.create(thousand, func(i int) client.Object {
		resource := testbed.SottToken(namespace, fmt.Sprint("token-", i), 0)
		resource.Spec.Reserve = &metav1.Duration{Duration: 4 * time.Hour}
		return resource
	})
	operator := b.operator().awaitIssued(thousand)
	for round := range 3 {
		time.Sleep(time.Second) // A token minted in the same second would not change the status.
		operator.mark()
		changed := testbed.Credentials(namespace)
		changed.Data["apiSecret"] = fmt.Append(nil, "secret-", round)
		must(b.cluster().Client.Update(b.ctx, changed))
		operator.await(thousand, statusWrite)
	}
	var secret corev1.Secret
	must(b.cluster().Client.Get(b.ctx, client.ObjectKey{Namespace: namespace, Name: "token-0"}, &secret))
	stored, err := reserve.Parse(secret.Data[reserve.FileName])
	must(err)
	note("a reserve, and its Secret", "%d tokens in %d bytes, %d bytes",
		len(stored.Tokens), len(secret.Data[reserve.FileName]), secret.Size())
	b.atMost("peak memory, MiB", operator.peakMiB(), memoryMiB)
}

// mountReserve writes a reserve of the largest size into the folder volume, and returns its entries, which begin at
// start and are the given time apart. Like kubelet, it writes a new folder and then switches the link ..data to it.
func mountReserve(volume string, start time.Time, apart time.Duration) []reserve.Entry {
	stored := reserve.Reserve{
		Version: reserve.Version,
		Key:     "token",
		Fields:  map[string]string{"APIKey": testbed.APIKey},
		Templates: map[string]string{
			"config.json": `{"apiKey": {{ .APIKey | toJSON }}, "sott": {{ .Token | toJSON }}}`,
		},
	}
	for i := range reserve.MaxTokens {
		entry := reserve.Entry{
			From:      start.Add(time.Duration(i) * apart),
			NotBefore: start,
			ExpiresAt: start.Add(time.Duration(1000+i) * time.Hour),
		}
		var err error
		entry.Token, err = testbed.Minter().Mint(entry.NotBefore, entry.ExpiresAt)
		must(err)
		stored.Tokens = append(stored.Tokens, entry)
	}
	encoded, err := json.Marshal(stored)
	must(err)
	generation := fmt.Sprint("..", start.UnixNano())
	link := filepath.Join(volume, "..data")
	must(os.Mkdir(filepath.Join(volume, generation), 0o700))
	must(os.WriteFile(filepath.Join(volume, generation, reserve.FileName), encoded, 0o600))
	must(os.Symlink(generation, link+"_tmp"))
	must(os.Rename(link+"_tmp", link))
	return stored.Tokens
}

// measureAgent measures how late bin/sott-agent switches to each token, and its CPU and memory use. Its folders are in
// memory, as they are in a pod.
func measureAgent(b *bench) {
	root, err := os.MkdirTemp("/dev/shm", "sott-bench-")
	must(err)
	defer func() { must(os.RemoveAll(root)) }()
	from := filepath.Join(root, "from")
	to := filepath.Join(root, "to")
	must(errors.Join(os.Mkdir(from, 0o700), os.Mkdir(to, 0o700)))
	process, err := testbed.Spawn(root, filepath.Join(testbed.Root(), "bin", "sott-agent"), "--from="+from, "--to="+to)
	must(err)
	defer process.Kill()
	// awaitToken waits until the agent has written the entry's token, and returns the time at which it was seen.
	awaitToken := func(entry reserve.Entry) time.Time {
		deadline := entry.From.Add(10 * time.Second)
		for time.Now().Before(deadline) {
			if token, _ := os.ReadFile(filepath.Join(to, "token")); string(token) == entry.Token {
				return time.Now()
			}
			time.Sleep(200 * time.Microsecond)
		}
		panic(abort{fmt.Errorf("%v was not shown: %s", entry, process.Log())})
	}

	var lateness []time.Duration
	for range 10 {
		for _, entry := range mountReserve(from, time.Now().UTC(), 130*time.Millisecond)[6:36] {
			lateness = append(lateness, awaitToken(entry).Sub(entry.From))
		}
	}
	note("swaps, and their lateness: median, most", "%d; %v, %v",
		len(lateness), testbed.Quantile(lateness, 0.5), testbed.Quantile(lateness, 1))
	b.atMost("lateness: 99th percentile, ms", float64(testbed.Quantile(lateness, 0.99).Milliseconds()), 50)

	awaitToken(mountReserve(from, time.Now().UTC(), time.Hour)[0])
	time.Sleep(2 * time.Second)
	const quiet = 30 * time.Second
	before := threadTime(process)
	time.Sleep(quiet)
	// Runs of one binary differ by a factor of two, so a lower limit would fail a healthy commit.
	b.atMost("CPU between swaps, thousandths of a core", 1000*(threadTime(process)-before).Seconds()/quiet.Seconds(), 2)
	peak, err := process.PeakMiB()
	must(err)
	b.atMost("peak memory, MiB", peak, 10)
}

// threadTime returns the CPU time of all the threads of a process. It reads the scheduler's counts in nanoseconds,
// because the 10 ms ticks of [subject.cpu] are too coarse for an idle process.
func threadTime(process *testbed.Process) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", process.PID()))
	for _, thread := range threads {
		text, err := os.ReadFile(thread)
		must(err)
		nanoseconds, err := strconv.ParseInt(strings.Fields(string(text))[0], 10, 64)
		must(err)
		total += time.Duration(nanoseconds)
	}
	if total == 0 {
		must(errors.New("this kernel does not count threads' time"))
	}
	return total
}
