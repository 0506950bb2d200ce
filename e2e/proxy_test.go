package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// proxy is nginx or Caddy on loopback.
type proxy struct {
	t       *testing.T
	files   *folder
	address string
	// web trusts its certificate.
	web *http.Client
}

func newProxy(t *testing.T) proxy {
	files := newFolder(t)
	return proxy{t, files, testrun.Address(t), loopbackCertificate(t, files)}
}

// runNginx runs one server block, in a single process that keeps all its files in a scratch folder.
func (p proxy) runNginx(server string) {
	program, err := exec.LookPath("/usr/sbin/nginx") // which is not on every user's PATH
	if err != nil {
		program = testrun.Client(p.t, "nginx")
	}
	var temporary strings.Builder
	for _, kind := range []string{"client_body", "proxy", "fastcgi", "uwsgi", "scgi"} {
		fmt.Fprintf(&temporary, "%s_temp_path %s;\n", kind, kind)
	}
	p.files.write("nginx.conf", "daemon off; master_process off; pid nginx.pid; events {}\nhttp { access_log off; gzip on;\n"+temporary.String()+server+"}")
	testrun.StartAt(p.t, p.address, nil, program, "-e", "stderr", "-p", p.files.top, "-c", p.files.path("nginx.conf"))
}

func (p proxy) runCaddy(site string) {
	p.files.write("Caddyfile", "{\nadmin off\nauto_https off\nocsp_stapling off\n}\n"+site)
	testrun.StartAt(p.t, p.address, []string{"HOME=" + p.files.top, "XDG_CONFIG_HOME=" + p.files.top, "XDG_DATA_HOME=" + p.files.top},
		testrun.Client(p.t, "caddy"), "run", "--adapter", "caddyfile", "--config", p.files.path("Caddyfile"))
}

// runShipped runs a file of infra/proxy. Only its addresses, its certificate and its path are changed.
func (p proxy) runShipped(name, scheme, path string, backend *testrun.Server) {
	content, err := os.ReadFile(filepath.Join(devstore.Root(), "infra", "proxy", name))
	must(p.t, err)
	listen, certificate := "listen "+p.address, ""
	if scheme == "https" {
		listen, certificate = listen+" ssl", "\ntls "+p.files.path("cert.pem")+" "+p.files.path("key.pem")
	}
	settings := strings.NewReplacer(
		"127.0.0.1:8080", strings.TrimPrefix(backend.Server, "http://"), "/cloud", path, "listen 443 ssl", listen,
		"/etc/letsencrypt/live/"+domain+"/fullchain.pem", p.files.path("cert.pem"), "/etc/letsencrypt/live/"+domain+"/privkey.pem", p.files.path("key.pem"),
		"\n"+domain+" {", "\n"+scheme+"://:"+portOf(p.address)+" {\nbind 127.0.0.1"+certificate,
	).Replace(string(content))
	if strings.HasPrefix(name, "nginx") {
		p.runNginx(settings)
	} else {
		p.runCaddy(settings)
	}
}

func (p proxy) doctor(url string) (string, error) {
	return testrun.Try(p.t, append(slices.Clone(testrun.Login), "SSL_CERT_FILE="+p.files.path("cert.pem")), "", testrun.Program(p.t, "cmd/bucketdav"), "doctor", url)
}

func TestTheShippedProxySettings(t *testing.T) {
	// Over http a browser says less about where a form comes from. The path /dav is also one of the gateway's own.
	for _, c := range []struct{ file, scheme, path string }{
		{"nginx.conf", "https", ""}, {"nginx-path.conf", "https", "/cloud"}, {"nginx-path.conf", "http", "/dav"},
		{"Caddyfile", "http", ""}, {"Caddyfile-path", "https", "/cloud"}, {"Caddyfile-path", "https", "/dav"},
	} {
		t.Run(c.file+" "+c.scheme+c.path, func(t *testing.T) {
			t.Parallel()
			s, p := testrun.Serve(t, teststore.NewVersioned(t), "--trust-proxy"), newProxy(t)
			p.runShipped(c.file, c.scheme, c.path, s)
			s.Put("earlier", "x")
			s.Do("DELETE", "earlier", "").Want(204)
			report, err := p.doctor(c.scheme + "://" + p.address + c.path)
			if err != nil || !strings.Contains(report, "Clients can connect directly.") || strings.Contains(report, "limit") {
				t.Errorf("the doctor gave %v:\n%s", err, report)
			}

			equal(t, "whether the doctor has a note", strings.Contains(report, " note\n"), false)
			trash := s.Send("PROPFIND", "/remote.php/dav/trashbin/alice/trash", "", "Depth", "1").Want(207, ">earlier<").Body
			equal(t, "whether the doctor has left something in the trash", strings.Contains(trash, "doctor"), false)

			s.Put("50% #1?.txt", "kept")
			public := c.scheme + "://" + domain + ":" + portOf(p.address) + c.path
			b := signedIn(t, public)
			b.act("50% #1?.txt", "Share")
			b.choose("Create link")
			link := b.linkShown()
			equal(t, "the link's server", link[:strings.LastIndex(link, "/s/")], public)
			b.keys(kb.Escape)
			b.run(chromedp.Navigate(link))
			b.says("50% #1?.txt")

			s.Do("DELETE", "50% #1?.txt", "").Want(204)
			b.run(chromedp.Navigate(public))
			b.choose("Trash")
			b.act("50% #1?.txt", "Restore")
			b.until(`passing.notices.includes("restored")`)
			s.WantFile("50% #1?.txt", "kept")
			equal(t, "whether the server warned of its proxy", strings.Contains(s.Output(), "--public-url"), false)
		})
	}
}

func TestTheDoctorNamesAProxysWrongSettings(t *testing.T) {
	t.Parallel()
	const passesHost = "proxy_set_header Host $http_host;"
	for name, c := range map[string]struct {
		settings string
		flags    []string
		fails    bool
		says     []string
	}{
		"no settings": {"", nil, true, []string{"client_max_body_size 0", "uploads of 1.0 MiB", "--max-request-body 1024KiB", "--public-url", "Do not connect clients yet"}},
		"the doctor's advice": {
			passesHost, []string{"--max-request-body", "1024KiB"}, false, []string{"Clients can connect directly", "nextcloud_chunk_size=1024K"},
		},
		"a lower limit than the server was told": {passesHost, []string{"--max-request-body", "4MiB"}, true, []string{"--max-request-body 1024KiB"}},
		"a high limit":                           {passesHost + "client_max_body_size 100m;", nil, false, []string{"uploads of 64 MiB", "client_max_body_size 0"}},
		"a host without its port":                {"proxy_set_header Host $host; client_max_body_size 0;", nil, true, []string{`will name "http://127.0.0.1"`}},
	} {
		t.Run(name, func(t *testing.T) {
			s, p := testrun.Serve(t, teststore.New(t), c.flags...), newProxy(t)
			p.runNginx(fmt.Sprintf("server { listen %s; location / { proxy_pass %s; %s } }", p.address, s.Server, c.settings))
			report, err := p.doctor("http://" + p.address)
			equal(t, "whether the doctor failed", err != nil, c.fails)
			contains(t, report, c.says...)
			equal(t, "whether it recommends the bridge", strings.Contains(report, "Use the bridge"), false)
			equal(t, "whether it sees a limit that the server does not know", strings.Contains(report, "takes uploads of"),
				slices.ContainsFunc(c.says, func(text string) bool {
					return strings.Contains(text, "client_max") || strings.Contains(text, "--max-request")
				}))
			equal(t, "what it has left behind", len(s.List("")), 1)
		})
	}
}

func TestTheDoctorNotesAProxyThatStripsItsPath(t *testing.T) {
	t.Parallel()
	s, p := testrun.Serve(t, teststore.New(t)), newProxy(t)
	p.runCaddy(fmt.Sprintf("http://%s {\nbind 127.0.0.1\nuri strip_prefix /files\nreverse_proxy %s {\nheader_up X-Forwarded-Prefix /files\n}\n}\n", p.address, s.Server))
	report, _ := p.doctor("http://" + p.address + "/files") // Caddy also rewrites odd names when it strips
	contains(t, report, "the proxy strips /files")
}

func TestThePageSaysWhenALinkWorksOnlyOnThisComputer(t *testing.T) {
	s := testrun.Serve(t, teststore.New(t))
	s.Put("f.txt", "x")
	b := signedIn(t, s.Server)
	b.act("f.txt", "Share")
	b.choose("Create link")
	b.says("works only on this computer")
	b.shoot("link-local")
}
