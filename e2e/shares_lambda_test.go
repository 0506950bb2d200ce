package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// stackWithAShare runs the functions on a bucket in which Alice shares her folder Shared with Bob.
func stackWithAShare(t *testing.T, bucket *teststore.Bucket, flags ...string) (door *testrun.Server, alice, bob testdav.Client) {
	admin := command{t, testrun.On(bucket)}
	bucket.Put("alice/Shared/note", []byte("hers"))
	admin.run("user add --password-stdin alice")
	admin.run("user add --password-stdin bob")
	admin.run("scan") // or a function would have to index the homes, within its time
	admin.run("share add Shared --account alice --with bob --access write")
	door = testrun.Start(t, admin.variables, append([]string{
		testrun.Program(t, "localdev"), "--store", bucket.URL, "--front-door", "http-api", "--parameter", "Login=accounts",
	}, flags...)...)
	return door, door.As("alice", accountPassword), door.As("bob", accountPassword)
}

func TestAShareWorksUnderLambdaWithoutPush(t *testing.T) {
	t.Parallel()
	_, alice, bob := stackWithAShare(t, teststore.New(t))
	capabilities := bob.Send("GET", testrun.Capabilities, "").Want(200, "files_sharing").Body
	equal(t, "the socket that is announced", testrun.PushURL(t, capabilities), "")
	bob.Send("GET", "/index.php/push/ws", "").Want(404, "poll instead")

	hers, his := desktopFrom(t, system, "owncloudcmd", alice), desktopFrom(t, "trixie", "nextcloudcmd", bob)
	his.write("tree/d/f", "his")
	his.write("Shared/film", noise(1, 11<<20))
	his.sync()
	his.rename("tree", "Shared/tree")
	his.rename("Shared/note", "taken")
	his.sync()
	hers.write("Shared/film 2", noise(2, 11<<20))
	hers.sync()
	his.sync()
	hers.inside("Shared").wantSame(his.inside("Shared"), 3)
	alice.WantFile("Shared/tree/d/f", "his")
	bob.WantFile("taken", "hers")
	bob.Do("GET", "tree/d/f", "").Want(404)
}

func TestMaintenanceFinishesAMoveBetweenHomes(t *testing.T) {
	const files = 400
	bucket := teststore.New(t)
	teststore.Each(files, 16, func(n int) { bucket.Put(fmt.Sprintf("bob/tree/%d/%d", n%4, n), fmt.Append(nil, n)) })
	slow, speedUp := withSlowCopies(t, bucket)
	door, alice, bob := stackWithAShare(t, slow, "--function-timeout", "6s")
	bob.List("")
	testrun.Eventually(t, "the move goes on in the background", func() bool { // a try may run out of time before it has begun
		return strings.Contains(bob.Do("MOVE", "tree", "", "Destination", bob.URL("Shared/tree")).Body, "in the background")
	})
	door.AwaitOutput("handed to maintenance")

	speedUp()
	testrun.Eventually(t, "the source has gone", func() bool { return len(bucket.Keys("bob/tree/")) == 0 })
	bob.Do("PROPFIND", "tree", "", "Depth", "0").Want(404)
	for n := range 4 {
		equal(t, "the entries of a moved folder", len(alice.List(fmt.Sprint("Shared/tree/", n))), files/4+1)
	}
	alice.WantFile("Shared/tree/3/399", "399")
}
