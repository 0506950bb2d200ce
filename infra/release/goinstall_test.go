package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/mod/module"
	"golang.org/x/mod/zip"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const modulePath = "github.com/bucketdav/bucketdav"

// publish returns a GOPROXY that serves this tree as a module, and its dependencies from the module cache.
func publish(t *testing.T) string {
	// Outside the workspace Go needs other files than in it, and this fetches them.
	shell(t, ".", "go mod graph && go list -deps ./cmd/bucketdav", "GOWORK=off")
	tree, proxy := t.TempDir(), t.TempDir()
	// What Git ignores, such as dist/, would not be published.
	for name := range strings.SplitSeq(shell(t, ".", "git ls-files -z --cached --others --exclude-standard"), "\x00") {
		if content, err := os.ReadFile(name); !errors.Is(err, fs.ErrNotExist) {
			must(t, errors.Join(err, writePublic(filepath.Join(tree, name), content)))
		}
	}
	var archive bytes.Buffer
	must(t, zip.CreateFromDir(&archive, module.Version{Path: modulePath, Version: testVersion}, tree))
	for name, content := range map[string]string{
		"list": testVersion + "\n", testVersion + ".info": fmt.Sprintf(`{"Version":%q}`, testVersion),
		testVersion + ".mod": read(t, "go.mod"), testVersion + ".zip": archive.String(),
	} {
		must(t, writePublic(filepath.Join(proxy, modulePath, "@v", name), []byte(content)))
	}
	return "file://" + proxy + ",file://" + strings.TrimSpace(shell(t, ".", "go env GOMODCACHE")) + "/cache/download"
}

// brokenLibheif returns a folder with a libheif that the decoder accepts, and that ends any process which decodes with it.
func brokenLibheif(t *testing.T) string {
	decoder := strings.TrimSpace(shell(t, ".", "go list -m -f '{{.Dir}}' github.com/gen2brain/heic"))
	source, folder := "#include <stdlib.h>\n", t.TempDir()
	for _, function := range regexp.MustCompile(`"(heif_\w+)"`).FindAllStringSubmatch(read(t, decoder, "decode_dynamic.go"), -1) {
		body := "abort();"
		if strings.Contains(function[1], "version") {
			body = "return 1;"
		}
		source += fmt.Sprintf("int %s(void) { %s }\n", function[1], body)
	}
	wantParts(t, "the library", source, "heif_decode_image")
	must(t, writePublic(filepath.Join(folder, "heif.c"), []byte(source)))
	shell(t, folder, testrun.Client(t, "gcc")+" -shared -fPIC -o libheif.so heif.c")
	return folder
}

func TestGoInstall(t *testing.T) {
	onLinux(t)
	testrun.Client(t, "git")
	libraries, proxy, modules := brokenLibheif(t), publish(t), t.TempDir()
	plain := guide(t, "With Go", 0)
	for _, c := range []struct {
		name, script string
		cgo, static  bool
	}{
		{"with cgo", "CGO_ENABLED=1 " + plain, true, false},
		{"without cgo", "CGO_ENABLED=0 " + plain, false, false},
		{"static", "CGO_ENABLED=0 " + strings.Replace(plain, "install", "install -tags nodynamic", 1), false, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.cgo && !teststore.Strict() {
				t.Skip("a build with cgo shares little with the others, and would outlast the time limit of a plain `go test`")
			}
			goPath := t.TempDir()
			bin := filepath.Join(goPath, "bin")
			// With -trimpath, Go's build cache serves although the modules lie in a new place.
			output := shell(t, goPath, c.script, "GOPROXY="+proxy, "GONOPROXY=none", "GOSUMDB=off", "GOMODCACHE="+modules, "GOFLAGS=-trimpath -modcacherw",
				"GOBIN=", "GOPATH="+goPath, "PATH="+bin+":"+os.Getenv("PATH"))
			wantParts(t, "the output", output, "bucketdav version "+testVersion+"\n")
			installed := filepath.Join(bin, "bucketdav")
			if c.static && !isStatic(t, installed) {
				t.Error("it is not static")
			}
			variables := append(testrun.On(teststore.New(t), testrun.Login...), "LD_LIBRARY_PATH="+libraries)
			wantServing(t, testrun.Start(t, variables, installed, "serve").Client)

			m, folder := newMachine(t), t.TempDir()
			m.run(t, folder, fmt.Sprintf("export PATH=%q GOPATH=%q GOMODCACHE=%q; %s", os.Getenv("PATH"), goPath, modules, guide(t, "systemd", 0)))
			if read(t, folder, unitName) != read(t, "infra", unitName) || read(t, m.bin, "bucketdav") != read(t, installed) {
				t.Error("the guide to systemd does not find the unit and the program")
			}
		})
	}
	for _, tool := range []string{"google/go-containerregistry", "compose-spec/compose-go/v2", "versity/versitygw", "chromedp/chromedp"} {
		if fetched, _ := filepath.Glob(filepath.Join(modules, "github.com", tool+"@*")); fetched != nil {
			t.Errorf("go install has fetched %s, which only releases and tests need", tool)
		}
	}
}

func TestAPlainBuildInACheckoutIsStaticAndHasAVersion(t *testing.T) {
	onLinux(t)
	built := filepath.Join(t.TempDir(), "bucketdav")
	shell(t, ".", "CGO_ENABLED=0 go build -trimpath -o "+built+" "+program)
	if !isStatic(t, built) {
		t.Error("it is not static")
	}
	command, flag := testrun.Run(t, nil, built, "version"), testrun.Run(t, nil, built, "--version")
	if command != flag || !regexp.MustCompile(`^bucketdav version (v\S+|\(devel\))\n$`).MatchString(command) {
		t.Errorf("the command prints %q, and the flag %q", command, flag)
	}
}
