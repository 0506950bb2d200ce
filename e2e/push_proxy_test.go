package e2e

import (
	"io"
	"net/http"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestTheShippedProxySettingsPassTheSocket(t *testing.T) {
	t.Parallel()
	for file, path := range map[string]string{"nginx.conf": "", "nginx-path.conf": "/cloud", "Caddyfile": "", "Caddyfile-path": "/cloud"} {
		t.Run(file, func(t *testing.T) {
			s, p := testrun.Serve(t, teststore.New(t), "--trust-proxy"), newProxy(t)
			p.runShipped(file, "https", path, s)
			request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+p.address+path+testrun.Capabilities, nil)
			must(t, err)
			request.SetBasicAuth(s.User, s.Password)
			reply, err := p.web.Do(request)
			must(t, err)
			defer func() { _ = reply.Body.Close() }()
			capabilities, err := io.ReadAll(reply.Body)
			must(t, err)
			url := testrun.PushURL(t, string(capabilities))
			equal(t, "the socket's address", url, "wss://"+p.address+path+"/index.php/push/ws")

			socket := testrun.Listen(s.Client, url, p.web)
			socket.Want("authenticated")
			s.Put("f", "news")
			socket.Want("notify_file")
		})
	}
}
