package ledger

import (
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
)

// never is later than any version.
var never = time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)

// Era is the time that a home has spent at one prefix.
type Era struct {
	Home keys.Home
	// Until is when the home left.
	Until   time.Time
	arrived time.Time
	// others are the moves of other homes, which may have left their versions under this prefix.
	others []Move
}

// Since returns the time before which the versions of a key are not this home's, or the zero time.
func (e Era) Since(key string) time.Time {
	since := e.arrived
	for _, m := range e.others {
		ended := m.Ended
		if ended.IsZero() {
			ended = never
		}
		if strings.HasPrefix(key, string(m.From)) && ended.After(since) {
			since = ended
		}
	}
	return since
}

// Eras returns those of the home that is at a prefix now, the present one first.
func (l *Ledger) Eras(home keys.Home) []Era {
	eras := []Era{{Home: home, Until: never}}
	// Whatever has come to a prefix before another home left it is that home's past.
	followed := true
	for _, m := range slices.Backward(l.Moves) {
		switch era := &eras[len(eras)-1]; {
		case m.Began.IsZero():
		case m.To == era.Home && followed:
			era.arrived = m.Began
			eras = append(eras, Era{Home: m.From, Until: m.Began})
		default:
			era.others, followed = append(era.others, m), followed && m.From != era.Home
		}
	}
	return eras
}
