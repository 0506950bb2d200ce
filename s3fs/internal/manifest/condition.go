package manifest

import (
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Check evaluates a request's conditions on its subject, and then the locks on all that it writes.
func (s *State) Check(subject drive.Path, conditions drive.Conditions, targets ...Target) error {
	entry, err := s.Find(subject)
	if err == nil {
		err = s.checkFound(conditions.Found)
	}
	if err != nil {
		return err
	}
	failed := func(header string) error {
		return fmt.Errorf("%w: %s does not hold for %q", drive.ErrPrecondition, header, "/"+subject)
	}
	switch {
	case len(conditions.IfMatch) > 0 && !matches(entry, conditions.IfMatch):
		return failed("If-Match")
	case matches(entry, conditions.IfNoneMatch):
		return failed("If-None-Match")
	case len(conditions.IfMatch) == 0 && entry != nil && !conditions.UnmodifiedSince.IsZero() &&
		entry.ModTime.Truncate(time.Second).After(conditions.UnmodifiedSince):
		return failed("If-Unmodified-Since")
	}
	for _, list := range conditions.If {
		if list.Path, err = s.Spell(list.Path); err != nil {
			return err
		}
		holds, err := s.holds(list, subject, targets)
		if err != nil {
			return err
		}
		if holds {
			return s.checkLocks(conditions, targets)
		}
	}
	if len(conditions.If) > 0 {
		return failed("the If header")
	}
	return s.checkLocks(conditions, targets)
}

func (s *State) checkFound(found drive.Found) error {
	if found.ID == "" {
		return nil
	}
	entry, err := s.Find(found.Path)
	if err == nil && (entry == nil || entry.ID.String() != found.ID || !entry.Marks.Has(found.Marks)) {
		err = fmt.Errorf("%w: %q %w", drive.ErrPrecondition, "/"+found.Path, drive.ErrDisplaced)
	}
	return err
}

func matches(entry *Entry, etags []string) bool {
	return entry != nil && (slices.Contains(etags, drive.AnyETag) || slices.ContainsFunc(etags, entry.hasETag))
}

// hasETag also takes drive.Info.UnmarkedETag.
func (e *Entry) hasETag(etag string) bool {
	return etag == e.ETag.String() || e.IsFolder() && etag == (e.ETag-e.Folder.Marked).String()
}

func (s *State) holds(list drive.IfList, subject drive.Path, targets []Target) (bool, error) {
	for _, term := range list.Terms {
		var met bool
		switch {
		case list.Foreign:
		case term.Token == "":
			entry, err := s.Find(list.Path)
			if err != nil {
				return false, err
			}
			met = entry != nil && entry.hasETag(term.ETag)
		default:
			// Clients leave untagged the tokens for a destination, a parent or a member, too.
			met = slices.ContainsFunc(s.Locks, func(lock drive.Lock) bool {
				return lock.Token == term.Token && (covers(lock, list.Path) || list.Path == subject && guardsAny(lock, targets))
			})
		}
		if met == term.Not {
			return false, nil
		}
	}
	return true, nil
}

func guardsAny(lock drive.Lock, targets []Target) bool {
	return slices.ContainsFunc(targets, func(t Target) bool {
		_, guarded := t.guards(lock)
		return guarded
	})
}

// Watched returns the paths whose ETags the If header tests.
func Watched(conditions drive.Conditions) []drive.Path {
	var paths []drive.Path
	for _, list := range conditions.If {
		if !list.Foreign && slices.ContainsFunc(list.Terms, func(t drive.IfTerm) bool { return t.Token == "" }) {
			paths = append(paths, list.Path)
		}
	}
	return paths
}
