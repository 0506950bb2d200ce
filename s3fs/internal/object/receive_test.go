package object

import (
	"errors"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestALinksBodyWithoutALengthStopsAtTheLimit(t *testing.T) {
	ctx := drive.WithPrincipal(t.Context(), drive.Principal{Name: drive.LinkPrefix + "1"})
	store := &Store{Memory: NewMemory(PartSize), Limits: DefaultLimits}
	run := Run{Total: drive.Unknown, Size: maxLinkSize, Hasher: checksum.NewHasher()}
	if err := store.Append(ctx, &run, strings.NewReader("x")); !errors.Is(err, drive.ErrTooLarge) {
		t.Errorf("the byte past the limit gave %v", err)
	}
}
