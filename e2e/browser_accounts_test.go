package e2e

import (
	"bytes"
	"fmt"
	"image/png"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode/decoder"
	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// typedPassword is the one that command.run gives.
const typedPassword = "a long password"

// submit types texts into a form's fields, given as names and texts in turn, and sends the form with Enter.
func (b tab) submit(form string, fields ...string) {
	b.t.Helper()
	for field := range slices.Chunk(fields, 2) {
		b.focus(fmt.Sprintf(`document.querySelector("%s [name=%s]")`, form, field[0]))
		b.keys("a", kb.ModifierCtrl)
		b.keys(field[1])
	}
	b.text(`window.sent = true`)
	b.keys(kb.Enter)
	b.until(`!window.sent`)
}

func (b tab) shown(selector string) string {
	b.t.Helper()
	b.until(fmt.Sprintf(`document.querySelector(%q)`, selector))
	return strings.TrimSpace(b.text(fmt.Sprintf(`document.querySelector(%q).textContent`, selector)))
}

// scan reads the QR code on the screen. It asks the page where that is: the decoder's own search misses about one random code in a hundred.
func (b tab) scan() string {
	b.t.Helper()
	b.until(`(window.qr = document.querySelector(".qr"), qr?.scrollIntoView({block: "center"}), qr)`)
	box, err := chromedp.Run(b.ctx, chromedp.Evaluate[struct{ X, Y, Width, Modules float64 }](
		`({...qr.getBoundingClientRect().toJSON(), modules: qr.viewBox.baseVal.width})`))
	must(b.t, err)
	shot, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	must(b.t, err)
	screen, err := png.Decode(bytes.NewReader(shot))
	must(b.t, err)

	const margin = 4 // the modules that a scanner needs around the code
	side := int(box.Modules) - 2*margin
	middle := func(from float64, n int) int { return int(from + (float64(margin+n)+0.5)*box.Width/box.Modules) }
	modules, err := gozxing.NewSquareBitMatrix(side)
	must(b.t, err)
	for y := -margin; y < side+margin; y++ {
		for x := -margin; x < side+margin; x++ {
			_, green, _, _ := screen.At(middle(box.X, x), middle(box.Y, y)).RGBA()
			dark := green < 1<<15
			if want, fixed := landmark(x, y, side); fixed && dark != want {
				b.t.Fatalf("no scanner would find the QR code: the module at %d, %d has the wrong colour", x, y)
			}
			if dark {
				modules.Set(x, y)
			}
		}
	}
	code, err := decoder.NewDecoder().Decode(modules, nil)
	must(b.t, err)
	return code.GetText()
}

// landmark describes the modules by which a scanner finds a QR code: the light margin, and the rings in three corners.
func landmark(x, y, side int) (dark, fixed bool) {
	from := func(centreX, centreY int) int { return max(x-centreX, centreX-x, y-centreY, centreY-y) }
	ring := min(from(3, 3), from(side-4, 3), from(3, side-4))
	return ring < 2 || ring == 3, ring <= 4 || min(x, y) < 0 || max(x, y) >= side
}

// withAdministrator starts the emulated Lambda on a bucket whose one account is ann.
func withAdministrator(t *testing.T, flags ...string) (command, *testrun.Server) {
	bucket := teststore.New(t)
	c := command{t, testrun.On(bucket)}
	c.run("user add --password-stdin --admin ann")
	return c, testrun.Start(t, c.variables, append([]string{testrun.Program(t, "localdev"), "--store", bucket.URL}, flags...)...)
}

func TestThePageInvitesResetsAndRemoves(t *testing.T) {
	c, door := withAdministrator(t, "--front-door", "rest", "--stage", "prod")
	door.Server += "/prod"
	ann := newTab(t, door.Server+"/web/settings")
	ann.signIn("Ann", typedPassword)
	ann.choose("Accounts")
	ann.submit("#invite", "name", "kim", "quota", "5")
	ann.says("not a size")
	ann.submit("#invite", "quota", "5 kB")
	invitation := ann.shown("#new-link")
	ann.shoot("invited")
	ann.run(chromedp.Reload())
	ann.says("Make a new invitation")
	equal(t, "whether a reload has sent the form again", ann.text(`Boolean(document.querySelector(".problem"))`), "false")

	kim := newTab(t, invitation)
	kim.submit("form", "new", "kim's own password", "again", "kim's typing error")
	kim.says("differ")
	kim.shoot("welcome")
	kim.submit("form", "new", "kim's own password", "again", "kim's own password")
	kim.until(listed)
	files := door.As("kim", "kim's own password")
	files.Put("diary", strings.Repeat("x", 3000))
	files.Do("PUT", "more", strings.Repeat("x", 3000)).Want(507)
	testrun.Eventually(t, "the invitation is spent", func() bool { // an instance with an older copy of the accounts still shows its form
		kim.run(chromedp.Navigate(invitation))
		return strings.Contains(kim.text(`document.body.innerText`), "This link does not work")
	})
	kim.run(chromedp.Navigate(door.Server + "/web/admin/"))
	kim.says("nly an administrator")

	ann.choose("Accounts")
	ann.says("3.0 kB used, quota 5.0 kB")
	ann.shoot("accounts")
	ann.choose("kim")
	ann.submit("#quota", "quota", "1 GB")
	ann.says("quota 1.0 GB")
	ann.choose("Disable")
	ann.says("Disabled")
	c.run("user list --used", "1.0 GB  read-write  3.0 kB  disabled")
	ann.choose("Enable")
	ann.submit("#link", "password", typedPassword)
	kim.run(chromedp.Navigate(ann.shown("#new-link")))
	testrun.Eventually(t, "kim is enabled everywhere", func() bool { return files.Do("GET", "diary", "").Status == 200 })
	kim.submit("form", "new", "kim's next password", "again", "kim's next password")
	kim.choose("Settings")
	kim.choose("Password and sessions")
	kim.says("A reset link from ann was used")

	ann.onDarkPhone()
	ann.fits("account-phone")
	ann.submit("#remove", "confirm", "kim")
	ann.until(`document.querySelectorAll("#accounts li").length == 1`)
	ann.fits("accounts-phone")
	testrun.Eventually(t, "kim is shut out", func() bool { return door.As("kim", "kim's next password").Do("GET", "diary", "").Status == 401 })
	ann.choose("ann")
	ann.submit("#remove", "confirm", "ann")
	ann.says("last administrator")
}

func TestThePageChangesAPasswordAndTurnsASecondFactorOn(t *testing.T) {
	c, door := withAdministrator(t, "--front-door", "http-api")
	security := door.Server + "/web/security/"
	laptop, library := newTab(t, security), newTab(t, security)
	library.signIn("ann", typedPassword)
	library.says("This browser")
	laptop.signIn("ann", typedPassword)
	laptop.says("This browser")
	laptop.shoot("security")
	laptop.press("#sessions button")
	laptop.says("Signed out")
	testrun.Eventually(t, "the other session has ended", func() bool {
		library.run(chromedp.Navigate(security))
		return library.text(`document.title`) == "Sign in · bucketdav"
	})

	const password = "another password"
	laptop.submit("#change-password", "password", "a wrong guess", "new", password, "again", password)
	laptop.says("not your present password")
	laptop.submit("#change-password", "password", typedPassword, "new", password, "again", password)
	laptop.says("Your password has been changed")

	laptop.choose("Turn on")
	key, err := otp.NewKeyFromURL(laptop.scan())
	must(t, err)
	secret := key.Secret()
	equal(t, "the key to type", laptop.shown("#secret"), secret)
	codeAt := func(at time.Time) string {
		code, err := totp.GenerateCode(secret, at)
		must(t, err)
		return code
	}
	laptop.submit("form.card", "code", codeAt(time.Now().Add(-time.Hour)), "password", password)
	laptop.says("code is wrong")
	laptop.shoot("factor")
	laptop.submit("form.card", "code", codeAt(time.Now()), "password", password)
	recovery := strings.Fields(laptop.shown("#recovery-codes"))
	laptop.shoot("recovery")
	laptop.choose("I have saved them")
	time.Sleep(account.MaxAge) // until every instance knows of the factor: the sign-in may meet any of them
	door.As("ann", password).Do("GET", "f", "").Want(401, "has a second factor")

	library.signIn("ann", password)
	library.submit("form", "code", "not-a-code")
	library.says("code is wrong")
	library.shoot("code")
	library.submit("form", "code", codeAt(time.Now().Add(30*time.Second))) // the one before it has been used
	library.says("This browser")
	library.press("#sign-out")
	library.signIn("ann", password)
	library.submit("form", "code", recovery[0])
	library.until(listed)

	laptop.choose("Devices")
	laptop.until(`document.querySelector("button[value=Phone]")`)
	twice := laptop.text(`[1, 2].map(() => document.querySelector("button[value=Phone]").form.dispatchEvent(new Event("submit", {cancelable: true})))`)
	equal(t, "which of two clicks send the form", twice, "true,false")
	laptop.run(chromedp.Reload())
	laptop.choose("Connect a phone by QR code")
	phone := laptop.shown("#new-password")
	equal(t, "the QR code", laptop.scan(), "nc://login/user:ann&password:"+phone+"&server:"+door.Server)
	door.As("ann", phone).Put("from the phone", "x")
	laptop.shoot("phone")
	laptop.onDarkPhone()
	laptop.choose("Password and sessions")
	equal(t, "the recovery codes that are left", laptop.shown("#codes-left"), "9")
	laptop.fits("security-phone")
	c.run("user list", "administrator, second factor")
	laptop.focus(`document.querySelector("#change-factor [name=password]")`)
	laptop.keys(password)
	laptop.choose("Turn off")
	laptop.says("The second factor is off")
}
