package manifest

import (
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on the custom properties of one file or folder.
const (
	MaxProps     = 256
	MaxPropBytes = 64 << 10
)

// PatchProps returns props with the changes made.
func PatchProps(props []drive.Prop, changes []drive.PropChange) ([]drive.Prop, error) {
	props = slices.Clone(props)
	for _, change := range changes {
		props = slices.DeleteFunc(props, func(p drive.Prop) bool { return p.Space == change.Space && p.Name == change.Name })
		if !change.Remove {
			props = append(props, change.Prop)
		}
		if len(props) > MaxProps {
			return nil, fmt.Errorf("%w: a file or folder may have %d custom properties", drive.ErrLimit, MaxProps)
		}
	}
	if propBytes(props) > MaxPropBytes {
		return nil, fmt.Errorf("%w: the custom properties of a file or folder may have %d bytes", drive.ErrLimit, MaxPropBytes)
	}
	return props, nil
}

func propBytes(props []drive.Prop) int {
	total := 0
	for _, prop := range props {
		total += len(prop.Space) + len(prop.Name) + len(prop.Lang) + len(prop.XML)
	}
	return total
}
