package dav

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// reportPartial answers a move, copy or delete that left some files behind with a 207 that
// names them. It returns any other error as it is.
func reportPartial(c *call.Call, err error) error {
	partial, ok := errors.AsType[*drive.PartialError](err)
	if !ok || c.Agent().TakesPartialForSuccess {
		return err
	}
	reply := newMultistatus(c, c.Root)
	for _, failure := range partial.Stayed {
		refusal := c.Explain(failure.Err)
		reply.begin(failure.Path, false)
		reply.write(fmt.Sprintf("<d:status>HTTP/1.1 %d %s</d:status>", refusal.Status, http.StatusText(refusal.Status)), description(refusal.Error()))
		reply.end()
	}
	reply.write(description(c.Explain(partial).Error()))
	if err := reply.finish(); err != nil {
		return err
	}
	return &call.Aftermath{Err: err}
}

// passesForMoved reports whether a folder's move to a free name, which has half happened, must be answered as done. Such a client
// then finds the files that have stayed at their old paths, as when a move is undone after its answer.
func passesForMoved(c *call.Call, result drive.Result, err error) bool {
	_, partial := errors.AsType[*drive.PartialError](err)
	return (partial || errors.Is(err, drive.ErrUnsettled)) && c.R.Method == "MOVE" && result.IsFolder && result.Created && c.Agent().DeletesAfterFailedMove
}

func description(text string) string {
	return "<d:responsedescription>" + davxml.Escape(text) + "</d:responsedescription>"
}
