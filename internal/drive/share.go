package drive

// Share describes the share by which a file or a folder of another home is seen.
type Share struct {
	// Top is the recipient's path for what is shared.
	Top Path
	// Owner is the name of an account or, for a team folder, of a group.
	Owner string
	Team  bool
	// Rights are the recipient's. With none, the item is listed, and a Tree has nothing beneath it.
	Rights Rights
	// Quota and Shelf are those of the owner's home.
	Quota int64
	Shelf Shelf
}
