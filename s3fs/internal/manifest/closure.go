package manifest

import "github.com/bucketdav/bucketdav/internal/drive"

// Closure says why a home may be neither read nor written.
type Closure string

// A home is Open unless it is being moved, is being moved to, or has left.
const (
	Open   Closure = ""
	Moving Closure = "moving"
	Moved  Closure = "moved"
)

// Err returns the refusal for a closed home, and nil for an open one.
func (c Closure) Err() error {
	switch c {
	case Open:
		return nil
	case Moved:
		return drive.ErrHomeMoved
	}
	return drive.ErrHomeMoving
}
