package s3fs_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"golang.org/x/net/webdav"

	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

// A bucket's prefix, served by the stock WebDAV handler.
func Example() {
	ctx := context.Background()
	local := teststore.ForExample("photos") // on AWS, name only the bucket
	store, err := s3fs.Open(ctx, s3fs.Config{Bucket: "photos", Endpoint: local.URL, AWS: local.AWS()})
	if err != nil {
		log.Fatal(err)
	}
	if err := store.Check(ctx); err != nil {
		log.Fatal(err)
	}
	defer store.Close()
	handler := &webdav.Handler{FileSystem: store.FileSystem("shared/"), LockSystem: webdav.NewMemLS()}

	put, get := httptest.NewRecorder(), httptest.NewRecorder()
	handler.ServeHTTP(put, httptest.NewRequest(http.MethodPut, "/hello.txt", strings.NewReader("Hello, bucket")))
	handler.ServeHTTP(get, httptest.NewRequest(http.MethodGet, "/hello.txt", nil))
	fmt.Println(put.Code, get.Code, get.Body)
	// Output: 201 200 Hello, bucket
}
