package drive

import (
	"path"
	"strings"
)

// Tagged returns another name for something whose own is taken: "a.txt" becomes
// "a (tag).txt". It shortens a name that would pass MaxNameBytes.
func (p Path) Tagged(tag string) Path {
	name, mark := p.Name(), " ("+tag+")"
	extension := path.Ext(name)
	if extension == name || len(extension) > MaxNameBytes/2 || strings.Contains(extension, " ") {
		extension = ""
	}
	stem := strings.TrimSuffix(name, extension)
	if room := MaxNameBytes - len(mark) - len(extension); len(stem) > room {
		stem = strings.ToValidUTF8(stem[:room], "")
	}
	return p.Parent().Join(stem + mark + extension)
}
