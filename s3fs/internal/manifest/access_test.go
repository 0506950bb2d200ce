package manifest

import (
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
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

func TestANestingClaimBlocksTheSubfoldersThatTheTreeLacks(t *testing.T) {
	state := emptyState(nil)
	state.Record(Job{ID: NewToken(), Kind: Claim, Expires: state.Now.Add(time.Minute), Tally: Tally{Nests: true}})
	if state.Free(Access{Paths: []drive.Path{"unknown/f"}}) == nil {
		t.Error("an operation need not wait, although the claim's holder may have made its folder and its file")
	}
}
