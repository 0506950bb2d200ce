package manifest

import (
	"testing"
	"time"
)

func TestLinksLeaveHalfOfTheJobsToAccounts(t *testing.T) {
	for lease, share := range map[time.Duration]int{time.Minute: MaxRunning / 2, 0: MaxJobs / 2} {
		state := emptyState(nil)
		for state.Free(Access{ByLink: true}) == nil {
			state.Record(Job{ID: NewToken(), Kind: Remove, Path: "f", ByLink: true, Expires: state.Now.Add(lease)})
		}
		if err := state.Free(Access{}); err != nil || len(state.Jobs) != share {
			t.Errorf("links got %d jobs, and then an account got %v", len(state.Jobs), err)
		}
	}
}
