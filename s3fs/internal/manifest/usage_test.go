package manifest

import "testing"

func TestANestedClaimSharesItsParentsRoomAndKeepsIt(t *testing.T) {
	state := emptyState(nil)
	parent := Job{ID: NewToken(), Kind: Claim, Tally: Tally{Room: Usage{Bytes: 100}, Nests: true}}
	state.Record(parent)
	state.Record(parent.Nested("e", NewToken()))
	shared := state.MostUsage().Bytes
	state.Drop(parent.ID)
	if alone := state.MostUsage().Bytes; shared != 100 || alone != 100 {
		t.Errorf("both claims count for %d bytes and the nested one alone for %d, want 100 each time", shared, alone)
	}
}
