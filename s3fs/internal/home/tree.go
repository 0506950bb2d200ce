package home

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Tree implements drive.Reader.
func (h *Home) Tree(ctx context.Context, path drive.Path) (found drive.Tree, err error) {
	err = h.read(ctx, treeAt(path), func(state *manifest.State) error {
		_, err := whole(state, path)
		found = tree{state}
		return err
	})
	return found, err
}

type tree struct{ state *manifest.State }

func (t tree) Stat(path drive.Path) (drive.Info, error) {
	entry, err := existing(t.state, path)
	if err != nil {
		return drive.Info{}, err
	}
	return info(t.state, path, entry), nil
}

func (t tree) Children(path drive.Path) ([]drive.Info, error) {
	entry, err := indexed(t.state, path)
	if err != nil || entry.IsFile() {
		return nil, err
	}
	children, err := t.state.Children(path, entry)
	infos := make([]drive.Info, len(children))
	for i, child := range children {
		infos[i] = info(t.state, path.Join(string(child.Name)), child)
	}
	return infos, err
}
