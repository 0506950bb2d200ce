package main

import (
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestWhichJobsAreStuck(t *testing.T) {
	now := time.Now()
	old := now.Add(-2 * stuckAge)
	for job, want := range map[drive.Job]bool{
		{Since: now}: false, {Since: now, Failures: 1}: false, {Since: old, Running: true}: false,
		{Since: old}: true, {Since: old, Running: true, Failures: 1}: true, {Since: now, Failures: stuckFailures}: true,
	} {
		if stuck(job, now) != want {
			t.Errorf("for %+v, want %t", job, want)
		}
	}
}

func TestAStuckJobIsLoggedInTheWordsThatTheAlarmLooksFor(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	r.bucket.Put("home/d/a", []byte("x"))
	r.bucket.Put("home/d/b", []byte("x"))
	r.invoke("{}")
	if r.invoke(`{"watch":true}`); strings.Contains(r.log.String(), stuckMessage) {
		t.Errorf("with no job, the log has %s", &r.log)
	}
	r.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if strings.HasPrefix(c.Operation, "Delete") {
			return c.Refuse(http.StatusServiceUnavailable, "SlowDown")
		}
		return c.Send()
	})
	_ = r.home.Remove(ctx, "d", drive.Conditions{}) // whatever it answers, its job stays
	r.must(watch(ctx, r.function.App, time.Now().Add(2*stuckAge)))
	template, err := os.ReadFile("../../template.yaml")
	r.must(err)
	if !strings.Contains(r.log.String(), `"msg":"`+stuckMessage+`"`) || !strings.Contains(string(template), `$.msg = "`+stuckMessage+`"`) {
		t.Errorf("the log has %s", &r.log)
	}
}
