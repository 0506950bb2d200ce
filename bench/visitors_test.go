package bench

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkBesideSlowVisitors times one account's uploads alone, and then beside 200 visitors of another account's link.
// Each of those begins a PUT of 16 MB and sends 1 KiB a second. Every other one sends 15.8 MB at once first.
// Both accounts have a quota, so those PUTs are counted as staged, and so is the large upload.
func BenchmarkBesideSlowVisitors(b *testing.B) {
	bucket := delay(b, teststore.New(b))
	for _, name := range []string{"ann", "bob"} {
		addAccount(b, bucket.Bucket, name, "--quota", "100GB")
	}
	s := serveAccounts(b, bucket, "--no-events")
	ann, bob := s.As("ann", testdav.Password), s.As("bob", testdav.Password)
	ann.Mkdir("inbox")
	var made struct {
		OCS struct{ Data struct{ Token string } }
	}
	must(b, json.Unmarshal([]byte(ann.Send("POST", "/ocs/v2.php/apps/files_sharing/api/v1/shares?format=json", "path=/inbox&shareType=3&permissions=4",
		"Content-Type", "application/x-www-form-urlencoded").Want(200).Body), &made))

	loads := []struct {
		name            string
		files, parallel int
		size            int64
	}{{"100kB", 100, 6, 100_000}, {"4MB", 12, 6, 4_000_000}, {"128MiB", 1, 1, 128 << 20}}
	seconds := make(map[string][]float64)
	measure := func(round int, company string) {
		folder := fmt.Sprint(company, round)
		bob.Mkdir(folder)
		for _, load := range loads {
			seconds[load.name+company] = append(seconds[load.name+company], timed(func() {
				teststore.Each(load.files, load.parallel, func(n int) {
					bob.Stream("PUT", bob.Route(fmt.Sprint(folder, "/", load.name, "-", n)), noise(load.size)).Want(201)
				})
			}))
		}
	}
	// In turns, so that a change in the machine's load strikes both alike.
	for round := range 5 {
		measure(round, "alone")
		leave := visitSlowly(b, strings.TrimPrefix(s.Server, "http://"), "/public.php/dav/files/"+made.OCS.Data.Token+"/")
		time.Sleep(3 * time.Second)
		measure(round, "beside")
		leave()
		time.Sleep(2 * time.Second)
	}
	b.ReportMetric(peakMiB(s.Cmd.Process), "peak-MiB")
	for _, load := range loads {
		alone := median(seconds[load.name+"alone"])
		b.ReportMetric(1000*alone, load.name+"-alone-ms")
		b.ReportMetric(median(seconds[load.name+"beside"])/alone, load.name+"-times-as-long")
	}
}

// visitSlowly starts the visitors' uploads into a folder. They fail the benchmark if the server drops them before they leave.
func visitSlowly(b *testing.B, address, folder string) (leave func()) {
	var visitors sync.WaitGroup
	var connections []net.Conn
	leaving := make(chan struct{})
	for n := range 200 {
		connection, err := new(net.Dialer).DialContext(b.Context(), "tcp", address)
		must(b, err)
		connections = append(connections, connection)
		visitors.Go(func() {
			_, err := fmt.Fprintf(connection, "PUT %s%d HTTP/1.1\r\nHost: %s\r\nContent-Length: 16000000\r\n\r\n", folder, n, address)
			for next := int64(n%2)*15_800_000 + 1; err == nil; next = 1 << 10 {
				_, err = io.Copy(connection, noise(next))
				time.Sleep(time.Second)
			}
			select {
			case <-leaving:
			default:
				b.Errorf("visitor %d was dropped: %v", n, err)
			}
		})
	}
	return func() {
		close(leaving)
		for _, connection := range connections {
			_ = connection.Close()
		}
		visitors.Wait()
	}
}
