package dav

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/klauspost/compress/gzip"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

// spillAt is the size from which a reply is compressed, and sent while it is still being written.
const spillAt = 64 << 10

// multistatus writes a 207 reply. Where replies have a cap, it holds all of it back, so as never to send a part.
type multistatus struct {
	c    *call.Call
	root string
	xml  []byte
	// found and missing are scratch space for one response's properties.
	found, missing []byte

	out    io.Writer // set once the reply has spilt
	packer *gzip.Writer
	held   bytes.Buffer
	err    error
}

func newMultistatus(c *call.Call, root string) *multistatus {
	m := &multistatus{c: c, root: davxml.Escape(c.Href(root)), xml: make([]byte, 0, 1<<10)}
	m.write(davxml.Prolog, `<d:multistatus xmlns:d="DAV:" xmlns:oc="`+davxml.OwnCloud+`" xmlns:nc="`+davxml.Nextcloud+`">`)
	return m
}

func (m *multistatus) write(texts ...string) {
	for _, text := range texts {
		m.xml = append(m.xml, text...)
	}
}

func (m *multistatus) begin(path drive.Path, folder bool) {
	m.beginUnder(m.root, path, folder)
}

// beginUnder takes a root that is escaped for XML.
func (m *multistatus) beginUnder(root string, path drive.Path, folder bool) {
	m.write("<d:response><d:href>", root, path.URLEncoded())
	if folder && path != drive.Root {
		m.write("/")
	}
	m.write("</d:href>")
}

// propstat takes the XML of some properties, and that of anything to say about them.
func (m *multistatus) propstat(props []byte, status int, explanation string) {
	m.write("<d:propstat><d:prop>")
	m.xml = append(m.xml, props...)
	m.write("</d:prop><d:status>HTTP/1.1 ")
	m.xml = strconv.AppendInt(m.xml, int64(status), 10)
	m.write(" ", http.StatusText(status), "</d:status>", explanation, "</d:propstat>")
}

func (m *multistatus) end() {
	if m.write("</d:response>\n"); len(m.xml) >= spillAt {
		m.spill()
	}
}

func (m *multistatus) spill() {
	if m.out == nil {
		m.out = &m.held
		if acceptsGzip(m.c.R.Header) {
			m.c.W.Header().Set("Content-Encoding", "gzip")
		}
		if m.c.MaxResponseBody == 0 {
			m.sendHeader()
			m.out = m.c.W
		}
		if acceptsGzip(m.c.R.Header) {
			m.packer, _ = gzip.NewWriterLevel(m.out, gzip.BestSpeed) // fails only for a bad level
			m.out = m.packer
		}
	}
	if m.err == nil {
		_, m.err = m.out.Write(m.xml)
	}
	m.xml = m.xml[:0]
	if limit := m.c.MaxResponseBody; limit > 0 && int64(m.held.Len()) > limit && m.c.R.Header.Get(tunnel.From) == "" {
		m.err = fmt.Errorf("%w: this folder's listing is larger than the %d bytes that this server can send at once; "+
			"split the folder, use a client that accepts gzip, or %s", drive.ErrLimit, limit, m.c.WayRound())
	}
}

func acceptsGzip(h http.Header) bool {
	for coding := range strings.SplitSeq(strings.ToLower(strings.Join(h.Values("Accept-Encoding"), ",")), ",") {
		name, weight, _ := strings.Cut(strings.ReplaceAll(coding, " ", ""), ";q=")
		if name == "gzip" {
			return weight == "" || strings.Trim(weight, "0.") != ""
		}
	}
	return false
}

func (m *multistatus) sendHeader() {
	m.c.W.Header().Set("Content-Type", davxml.ContentType)
	m.c.W.Header().Add("Vary", "Accept-Encoding")
	m.c.W.WriteHeader(http.StatusMultiStatus)
}

func (m *multistatus) finish() error {
	m.write("</d:multistatus>\n")
	body := m.xml
	if m.out != nil {
		if m.spill(); m.packer != nil && m.err == nil {
			m.err, m.out = m.packer.Close(), &m.held
			m.spill() // for the limit
		}
		if m.err != nil || m.c.MaxResponseBody == 0 {
			return m.err
		}
		if body, m.err = m.slice(m.held.Bytes()); m.err != nil {
			return m.err
		}
	}
	m.c.W.Header().Set("Content-Length", strconv.Itoa(len(body)))
	m.sendHeader()
	_, err := m.c.W.Write(body)
	return err
}

// slice returns as much of a reply as fits, from where the bridge asks, with the means to check the slices against each other.
func (m *multistatus) slice(whole []byte) ([]byte, error) {
	size := int64(len(whole))
	from, err := header.Size(m.c.R.Header, tunnel.From)
	if err != nil || from <= 0 && size <= m.c.MaxResponseBody {
		return whole, err
	}
	m.c.W.Header().Set(tunnel.Whole, fmt.Sprintf("%d %x", size, sha256.Sum256(whole)))
	from = min(from, size)
	return whole[from:min(from+m.c.MaxResponseBody, size)], nil
}
