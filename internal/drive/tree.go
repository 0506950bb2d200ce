package drive

// Tree is a home at one moment. It answers from the manifest alone, with no request
// for any file, and is safe for concurrent use. It lasts as long as its context.
type Tree interface {
	// Stat fails with ErrNotFound for a missing path.
	Stat(path Path) (Info, error)
	// Children returns a folder's entries by name, and none for a file.
	Children(path Path) ([]Info, error)
}
