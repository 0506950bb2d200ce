package s3fs

import (
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestADocumentsLockExpiresAndTheFoldersSaySo(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.put("f", "F")
		_, _, err := p.Lock(ctx, drive.Lock{Root: "f", Kind: drive.WhileOpen}, 0, drive.Conditions{Principal: "bob"})
		must(t, err)
		locked := other.stat(drive.Root).ETag

		time.Sleep(12*time.Hour - time.Minute)
		if len(other.stat("f").Locks) != 1 || other.stat(drive.Root).ETag != locked {
			t.Error("the lock has ended early")
		}
		time.Sleep(2 * time.Minute)
		if other.stat(drive.Root).ETag == locked || len(other.stat("f").Locks) != 0 {
			t.Error("a poll does not show that the lock has ended")
		}
		other.put("f", "G")
	})
}
