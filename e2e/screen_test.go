//go:build desktops

package e2e

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

// screen is a person's session: an X server, a window manager, a message bus and a keyring.
// It reads what windows show as a screen reader would, and works them with the mouse and the keyboard.
type screen struct {
	t         *testing.T
	home      *folder
	variables []string
	bus       *dbus.Conn
	shots     int
}

func newScreen(t *testing.T) *screen {
	s := &screen{t: t, home: newFolder(t)}
	must(t, os.Chmod(s.home.top, 0o700)) //nolint:gosec // a folder
	s.variables = []string{"HOME=" + s.home.top, "XDG_RUNTIME_DIR=" + s.home.top,
		"XDG_CONFIG_HOME=" + s.home.path(".config"), "XDG_DATA_HOME=" + s.home.path(".local/share"), "XDG_CACHE_HOME=" + s.home.path(".cache")}
	display := s.daemon("Xvfb", "-displayfd", "1", "-screen", "0", "1100x800x24", "-nolisten", "tcp")
	// This bus starts no services on demand, so nothing outlives the test.
	s.home.write("bus.conf", `<busconfig><listen>unix:path=`+s.home.path("bus")+`</listen>
		<policy context="default"><allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>`)
	bus := s.daemon("dbus-daemon", "--config-file", s.home.path("bus.conf"), "--print-address")
	s.variables = append(s.variables, "DISPLAY=:"+display, "DBUS_SESSION_BUS_ADDRESS="+bus, "AT_SPI_BUS_ADDRESS="+bus,
		"QT_QPA_PLATFORM=xcb", "QT_LINUX_ACCESSIBILITY_ALWAYS_ON=1", "QT_QUICK_BACKEND=software", "XDG_CURRENT_DESKTOP=")
	s.daemon("openbox", "--startup", "echo ready")
	s.launch("keyring password", testrun.Client(t, "gnome-keyring-daemon"), "--foreground", "--unlock", "--components", "secrets")
	var err error
	s.bus, err = dbus.Connect(bus)
	must(t, err)
	t.Cleanup(func() { _ = s.bus.Close() })
	testrun.Eventually(t, "the keyring is on the bus", func() bool { return slices.Contains(s.peers(), "org.freedesktop.secrets") })
	return s
}

func (s *screen) peers() (names []string) {
	must(s.t, s.bus.BusObject().Call("org.freedesktop.DBus.ListNames", 0).Store(&names))
	return names
}

// launch starts a program, which the test's end stops.
func (s *screen) launch(input string, words ...string) (output io.Reader, stop func()) {
	s.t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	cmd := exec.CommandContext(ctx, words[0], words[1:]...)
	cmd.Env, cmd.Stdin = testrun.Environment(s.variables...), strings.NewReader(input)
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(syscall.SIGTERM) }, 10*time.Second
	if testing.Verbose() {
		cmd.Stderr = os.Stderr
	}
	output, err := cmd.StdoutPipe()
	must(s.t, err)
	must(s.t, cmd.Start())
	stop = sync.OnceFunc(func() {
		cancel()
		_ = cmd.Wait()
	})
	s.t.Cleanup(stop)
	return output, stop
}

// daemon launches a program that prints a line when it is ready, and returns that line.
func (s *screen) daemon(program string, words ...string) string {
	s.t.Helper()
	output, stop := s.launch("", append([]string{testrun.Client(s.t, program)}, words...)...)
	defer time.AfterFunc(time.Minute, stop).Stop()
	line, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		s.t.Fatalf("%s did not start: %v", program, err)
	}
	return strings.TrimSpace(line)
}

// widget is something that a window shows, as "role: name".
type widget struct {
	label  string
	object dbus.BusObject
}

const (
	accessible = "org.a11y.atspi.Accessible."
	// The bits of AT-SPI's states.
	stateEnabled, stateShowing = 1 << 8, 1 << 25
)

// widgets returns all that is showing. One that goes away meanwhile is left out.
func (s *screen) widgets() (found []widget) {
	var visit func(object dbus.BusObject, depth int)
	visit = func(object dbus.BusObject, depth int) {
		ctx, cancel := context.WithTimeout(s.t.Context(), 5*time.Second)
		defer cancel()
		if depth > 0 {
			var state []uint32
			var role, name string
			if object.CallWithContext(ctx, accessible+"GetState", 0).Store(&state) != nil || state[0]&stateShowing == 0 {
				return
			}
			_ = object.CallWithContext(ctx, accessible+"GetRoleName", 0).Store(&role)
			_ = object.StoreProperty(accessible+"Name", &name)
			if state[0]&stateEnabled == 0 {
				role = "disabled " + role
			}
			found = append(found, widget{role + ": " + name, object})
		}
		var children []struct {
			Owner string
			Path  dbus.ObjectPath
		}
		_ = object.CallWithContext(ctx, accessible+"GetChildren", 0).Store(&children)
		for _, child := range children {
			visit(s.bus.Object(object.Destination(), child.Path), depth+1)
		}
	}
	for _, peer := range s.peers() {
		if strings.HasPrefix(peer, ":") && peer != s.bus.Names()[0] {
			visit(s.bus.Object(peer, "/org/a11y/atspi/accessible/root"), 0)
		}
	}
	return found
}

func (s *screen) text() string {
	var labels []string
	for _, w := range s.widgets() {
		labels = append(labels, w.label)
	}
	return strings.Join(labels, "\n")
}

// await waits for a widget whose label matches a pattern.
func (s *screen) await(pattern string) widget {
	s.t.Helper()
	matches := regexp.MustCompile(pattern).MatchString
	for giveUp := time.Now().Add(2 * time.Minute); time.Now().Before(giveUp); time.Sleep(500 * time.Millisecond) {
		widgets := s.widgets()
		if i := slices.IndexFunc(widgets, func(w widget) bool { return matches(w.label) }); i >= 0 {
			return widgets[i]
		}
	}
	s.shoot("failure")
	s.t.Fatalf("nothing matches %q in:\n%s", pattern, s.text())
	return widget{}
}

func (s *screen) click(pattern string) {
	s.t.Helper()
	var box struct{ X, Y, Width, Height int32 }
	must(s.t, s.await(pattern).object.Call("org.a11y.atspi.Component.GetExtents", 0, uint32(0)).Store(&box))
	s.xdotool("mousemove", fmt.Sprint(box.X+box.Width/2), fmt.Sprint(box.Y+box.Height/2), "click", "1")
}

// fill replaces the text of a field.
func (s *screen) fill(pattern, text string) {
	s.t.Helper()
	s.click(pattern)
	s.xdotool("key", "ctrl+a", "type", text)
}

func (s *screen) xdotool(words ...string) {
	s.t.Helper()
	testrun.Run(s.t, s.variables, append([]string{testrun.Client(s.t, "xdotool")}, words...)...)
}

func (s *screen) shoot(name string) {
	s.t.Helper()
	if s.shots++; *screenshots != "" {
		file := filepath.Join(*screenshots, fmt.Sprintf("%s-%d-%s.png", strings.ReplaceAll(s.t.Name(), "/", "-"), s.shots, name))
		testrun.Run(s.t, s.variables, testrun.Client(s.t, "import"), "-window", "root", file)
	}
}

var warning = regexp.MustCompile(`(?i).*(warning|error|unsupported|not supported|end of life|outdated|untrusted|insecure|could not|unable|failed).*`)

// step waits for a page, takes its picture, and checks that it warns of nothing.
func (s *screen) step(name, pattern string) {
	s.t.Helper()
	s.await(pattern)
	s.shoot(name)
	if found := warning.FindAllString(s.text(), -1); found != nil {
		s.t.Errorf("the step %s shows %q", name, found)
	}
}
