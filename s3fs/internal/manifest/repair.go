package manifest

import "github.com/bucketdav/bucketdav/internal/drive"

// Forget makes a damaged folder unindexed, so that it is rebuilt from the bucket, or drops a damaged Index.
// Jobs that work on it end where they are: each object is still at one key or the other.
func (s *State) Forget(damage *DamagedError) error {
	if damage.InIndex {
		if s.IDs.Page == damage.Page {
			s.dropIndex()
			s.Touch()
		}
		return nil
	}
	folder, err := s.Known(damage.Folder)
	if err == nil && folder.IsFolder() && folder.Folder.Page == damage.Page {
		emptied := folder.Edit()
		emptied.Size, emptied.ETag, emptied.Marks = 0, NewToken(), folder.Marks|drive.Recovered
		emptied.Folder = &Folder{Unindexed: true, Dated: folder.Folder.Dated}
		err = s.Set(damage.Folder, emptied, emptied.ETag)
	}
	for _, job := range s.Jobs {
		if err == nil && job.Kind.FollowsTree() && job.Touches(damage.Folder) {
			err = s.leaveToReconciler(job)
		}
	}
	return err
}

// Distrust turns a head that has come back from a backup into one that knows nothing for
// sure. Its jobs end without touching an object, and no folder is shown before it has been
// compared with the bucket again. What lives only in the manifest stays with the files that remain.
func (s *State) Distrust() error {
	s.Life, s.ReadLease = NewToken(), nil
	for _, job := range s.Jobs {
		if err := s.leaveToReconciler(job); err != nil {
			return err
		}
	}
	return s.Set(drive.Root, s.Root.MarkOutdated(), 0)
}

// MarkOutdated returns a folder under a new ETag that must be indexed again before anything beneath it is believed.
func (e *Entry) MarkOutdated() *Entry {
	e = e.Edit()
	e.ETag, e.Folder.Unindexed, e.Folder.Outdated = NewToken(), true, true
	return e
}

// leaveToReconciler drops a job with the entries that it was still to bring, and has the folders above its paths indexed again.
func (s *State) leaveToReconciler(job Job) error {
	s.Drop(job.ID)
	if job.Brings() {
		entry, err := s.Known(job.Path)
		if entry != nil {
			err = s.Set(job.Path, nil, NewToken())
		}
		if err != nil {
			return err
		}
	}
	for _, path := range job.Paths() {
		if err := s.Unindex(path.Parent(), 0); err != nil {
			return err
		}
	}
	return nil
}

// Doubt has the nearest folder above path indexed again, because the store has not shown what a job has left there.
// That folder becomes Outdated if it lists a file at path, or if what is found may contest another entry's id.
func (s *State) Doubt(path drive.Path, contest bool) error {
	known, err := s.Known(path)
	if err != nil {
		return err
	}
	at, folder, err := s.Nearest(path.Parent())
	switch {
	case err != nil:
		return err
	case folder.IsFile(): // which hides whatever lies beneath its name
		return nil
	case contest || known.IsFile():
		folder = folder.MarkOutdated()
		return s.Set(at, folder, folder.ETag)
	}
	return s.Unindex(at, NewToken())
}

// Unindex marks the folder at path, if there is one, as holding objects that may have no entry.
func (s *State) Unindex(path drive.Path, change Token) error {
	folder, err := s.Known(path)
	if !folder.IsFolder() {
		return err
	}
	folder = folder.Edit()
	folder.ETag, folder.Folder.Unindexed = folder.ETag+change, true
	return s.Set(path, folder, change)
}
