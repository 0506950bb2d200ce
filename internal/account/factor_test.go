package account

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/bucketdav/bucketdav/internal/drive"
)

var annsProof = Proof{Password: "first password", Client: "a laptop"}

func codeNow(t *testing.T, secret string) string {
	t.Helper()
	code, err := totp.GenerateCode(secret, time.Now())
	expect(t, err, nil)
	return code
}

// turnOn gives ann a second factor, and waits until her app shows a code that has not been used.
func turnOn(t *testing.T, d *Directory) (as *Directory, secret string, recovery []string) {
	t.Helper()
	secret = NewFactorSecret()
	c, recovery, err := d.As(credentialOf(t, d, "ann", "first password")).TurnOnFactor(ctx, annsProof, secret, codeNow(t, secret))
	expect(t, err, nil)
	time.Sleep(codePeriod)
	return d.As(c), secret, recovery
}

func ticketFor(t *testing.T, d *Directory) string {
	t.Helper()
	entry, err := d.SignIn(ctx, "ann", "first password", "a laptop")
	if err != nil || entry.Ticket == "" || entry.Credential != (Credential{}) {
		t.Fatalf("the password gave %+v, %v", entry, err)
	}
	return entry.Ticket
}

func giveCode(d *Directory, ticket, code string) error {
	_, err := d.GiveCode(ctx, ticket, code)
	return err
}

func TestASecondFactorLeavesThePasswordOnlyThePage(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, records *memoryRecords) {
		phone := appPassword(t, admin, "ann")
		before := credentialOf(t, instance, "ann", "first password")
		ann, secret, recovery := turnOn(t, admin)
		expect(t, instance.Check(ctx, before), drive.ErrEnded)
		expect(t, login(instance, "first password"), ErrSecondFactor)
		expect(t, login(instance, phone), nil)

		ticket, code := ticketFor(t, instance), codeNow(t, secret)
		expect(t, verifySession(instance, ticket), ErrToken)
		c, err := instance.GiveCode(ctx, ticket, code[:3]+" "+code[3:])
		expect(t, err, nil)
		token, _ := startSession(t, instance, c)
		expect(t, verifySession(admin, token), nil)
		expect(t, giveCode(admin, ticket, code), ErrWrongCode)

		expect(t, giveCode(admin, ticket, strings.ToUpper(recovery[3])), nil)
		expect(t, giveCode(instance, ticket, recovery[3]), ErrWrongCode)
		if strings.Contains(string(records.data), strings.ReplaceAll(recovery[0], "-", "")) {
			t.Error("a recovery code is stored as it is")
		}
		renewed, err := ann.RenewRecoveryCodes(ctx, annsProof)
		expect(t, err, nil)
		expect(t, giveCode(instance, ticket, recovery[0]), ErrWrongCode)
		time.Sleep(secondStepTime + time.Minute)
		expect(t, giveCode(instance, ticket, renewed[0]), ErrToken)

		expect(t, ann.TurnOffFactor(ctx, Proof{Password: "a guess"}), ErrWrongPassword)
		expect(t, ann.TurnOffFactor(ctx, annsProof), nil)
		expect(t, login(admin, "first password"), nil)
	})
}

func TestAFactorIsTurnedOnOnlyWithThePasswordAndARightCode(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		secret, own := NewFactorSecret(), credentialOf(t, d, "ann", "first password")
		try := func(c Credential, proof Proof, secret, code string) error {
			_, _, err := d.As(c).TurnOnFactor(ctx, proof, secret, code)
			return err
		}
		expect(t, try(own, annsProof, secret, codeNow(t, NewFactorSecret())), ErrWrongCode)
		expect(t, try(own, Proof{Password: "a guess"}, secret, codeNow(t, secret)), ErrWrongPassword)
		expect(t, try(own, annsProof, "AAAA", codeNow(t, "AAAA")), drive.ErrInvalid)
		expect(t, try(credentialOf(t, d, "ann", appPassword(t, d, "ann")), annsProof, secret, codeNow(t, secret)), drive.ErrForbidden)
		expect(t, login(d, "first password"), nil)
	})
}

func TestWrongCodesAreCountedAcrossInstances(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, records *memoryRecords) {
		_, secret, recovery := turnOn(t, admin)
		ticket, wrong := ticketFor(t, admin), codeNow(t, NewFactorSecret())
		var checked atomic.Int64
		var guessing sync.WaitGroup
		for range 4 * freeCodes {
			guessing.Go(func() {
				if errors.Is(giveCode(New(records, nil), ticket, wrong), ErrWrongCode) {
					checked.Add(1)
				}
			})
		}
		if guessing.Wait(); checked.Load() != freeCodes {
			t.Errorf("%d guesses were checked", checked.Load())
		}
		if err := giveCode(admin, ticket, codeNow(t, secret)); err == nil || !strings.Contains(err.Error(), "wait") {
			t.Errorf("the right code gave %v during the wait", err)
		}
		expect(t, giveCode(admin, ticket, recovery[0]), nil)
		time.Sleep(firstCodeWait)
		expect(t, giveCode(admin, ticket, codeNow(t, secret)), nil)
	})
}

func TestChangingOnesPassword(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		token, own := startSession(t, d, credentialOf(t, d, "ann", "first password"))
		change := func(proof Proof, password string) error {
			_, err := d.As(own).ChangePassword(ctx, proof, password)
			return err
		}
		expect(t, change(Proof{Password: "a guess"}, "second password"), ErrWrongPassword)
		expect(t, change(annsProof, "short"), drive.ErrInvalid)
		expect(t, verifySession(d, token), nil)
		renewed, err := d.As(own).ChangePassword(ctx, annsProof, "second password")
		expect(t, errors.Join(err, d.Check(ctx, renewed), login(d, "second password")), nil)
		expect(t, verifySession(d, token), ErrToken)
		expect(t, change(Proof{Password: "second password"}, "third password"), drive.ErrEnded)
	})
}
