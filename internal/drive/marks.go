package drive

// Marks are what features attach to a file or a folder. They follow it through edits and moves,
// and end with it. A copy has none. They are no part of the file, so a lock does not keep them off.
type Marks uint8

// The marks. Their values are stored.
const (
	Favourite Marks = 1 << iota
	// Linked is set by the first public link, and stays: clearing it could end a link that is just being made.
	Linked
	// LinkInUse is set while it has a link.
	LinkInUse
	// Recovered says that the index was built anew around the file, so any marks that it had before are lost.
	Recovered
	// Disputed says that another file with links had the same id, so a link with that id may have been the other's.
	Disputed
	// Shared and ShareInUse are to shares what Linked and LinkInUse are to links.
	Shared
	ShareInUse
)

// IDMarks are those that belong to a file's id, and not to the file.
const IDMarks = Linked | LinkInUse | Disputed | Shared | ShareInUse

// Has reports whether m includes all the wanted marks.
func (m Marks) Has(wanted Marks) bool { return m&wanted == wanted }

const ownCloudSpace = "http://owncloud.org/ns"

// SplitMarks takes apart the properties that formats 1 and 2 stored for a file with some id. Those
// kept marks as properties whose value is the id, so that the ones a copy inherited count for nothing.
func SplitMarks(stored []Prop, id string) (props []Prop, marks Marks) {
	for _, prop := range stored {
		switch {
		case prop.Space != ownCloudSpace || prop.Name != "favorite" && prop.Name != "share-types":
			props = append(props, prop)
		case prop.Name == "favorite":
			if prop.XML == id || prop.XML == "1" || prop.XML == "true" { // format 1 stored what the client sent
				marks |= Favourite
			}
		case prop.XML == id:
			marks |= Linked
		case prop.XML == id+" shared":
			marks |= Linked | LinkInUse
		}
	}
	return props, marks
}
