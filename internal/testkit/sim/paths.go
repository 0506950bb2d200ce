package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// The home has two areas, and no operation crosses from one to the other. Other tools and
// refused keys keep to the first, so the second must go on behaving exactly like the model.
const areas = 2

// Few names make operations meet often.
var (
	topFolders  = [areas][]string{{"a", "b"}, {"x", "y"}}
	topFiles    = [areas][]string{{"f", "g"}, {"z"}}
	fileNames   = []string{"f", "g"}
	folderNames = []string{"a", "b", "s", "x", "y"}
	// Names with two Unicode forms, with characters that a batch cannot carry, and that MinIO's hidden folders never show.
	spellings = []string{"%s", "%s", "%s", "%sé", "%s <&+\x01", ".é%s"}
)

// fileName returns one of some names, as this seed spells those of files.
func (w *World) fileName(choices ...string) string {
	return fmt.Sprintf(w.plan.spelling, Pick(w, choices...))
}

func areaOf(path drive.Path) int {
	if strings.TrimPrefix(string(path), ".é") >= "x" {
		return 1
	}
	return 0
}

func isFolderName(path drive.Path) bool {
	return slices.Contains(folderNames, path.Name()) || strings.HasPrefix(path.Name(), "new") // a move's destination
}

// pathOf returns the path of a file's or a marker's key.
func (w *World) pathOf(key string) (drive.Path, bool) {
	text, inHome := strings.CutPrefix(markerFor(key), w.Home)
	return drive.Path(strings.TrimSuffix(text, "/")), inHome && text != "" && !isState(key)
}

// File picks a path that is, was, or could be a file's.
func (w *World) File() drive.Path { return w.pathIn(w.someArea(), false) }

// Folder picks a path that is, was, or could be a folder's.
func (w *World) Folder() drive.Path { return w.pathIn(w.someArea(), true) }

func (w *World) someArea() int {
	if w.Chance(w.plan.secondArea) {
		return 1
	}
	return 0
}

// pathIn prefers the paths that have just been written, and then those that exist.
func (w *World) pathIn(area int, folder bool) drive.Path {
	if w.plan.mixed && w.Chance(0.12) {
		folder = !folder
	}
	var known []drive.Path
	switch roll := w.Rand.Float64(); {
	case roll < 0.4:
		known = w.recentPaths()
	case roll < 0.75:
		for _, object := range w.Store.Objects(FilesBucket, w.Home) {
			if path, ok := w.pathOf(object.Key); ok {
				known = append(known, path)
			}
		}
	}
	known = slices.DeleteFunc(known, func(path drive.Path) bool {
		return path == drive.Root || areaOf(path) != area || isFolderName(path) != folder
	})
	if len(known) > 0 {
		return Pick(w, known...)
	}
	return w.newPath(area, folder)
}

func (w *World) recentPaths() (paths []drive.Path) {
	for _, op := range w.ops[max(len(w.ops)-6, 0):] {
		for _, path := range op.written() {
			if paths = append(paths, path, path.Parent()); isFolderName(path) {
				paths = append(paths, path.Join(w.fileName(fileNames...)))
			}
		}
	}
	return paths
}

func (w *World) newPath(area int, folder bool) drive.Path {
	path := drive.Path(Pick(w, topFolders[area]...))
	if w.Chance(0.25) {
		path = path.Join("s")
	}
	switch {
	case folder:
		return path
	case w.Chance(0.25):
		return drive.Path(w.fileName(topFiles[area]...))
	}
	return path.Join(w.fileName(fileNames...))
}
