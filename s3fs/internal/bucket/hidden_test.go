package bucket

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// withProbedHabits replaces the habits that the contract tests assume.
func withProbedHabits(t *testing.T, b *Bucket) {
	t.Helper()
	if !dialectOfTestStore().Shadows {
		t.Skip("this store hides nothing")
	}
	habits, err := b.Relearn(t.Context())
	must(t, err)
	wantSame(t, "the store lists in pieces", habits.HidesNested && habits.ListsInPieces, true)
}

func keysOf(listing []Listed) (keys []string) {
	for _, item := range listing {
		keys = append(keys, item.Key)
	}
	return keys
}

func TestContractOfHiddenKeys(t *testing.T) {
	onBothStores(t, true, func(t *testing.T, b *Bucket) {
		withProbedHabits(t, b)
		ctx := t.Context()
		putText(t, b, "top/n", "file")
		must(t, b.Delete(ctx, Source{Key: "top/n"}))
		for _, key := range []string{"top/n/", "top/n/a", "top/n/xa", "top/n/z", "top/n/sub/b"} {
			putText(t, b, key, "")
		}
		want := func(query Query, keys string) {
			t.Helper()
			wantSame(t, "the prefix "+query.Prefix+" after "+query.After, listedKeys(t, b, query), keys)
			if query.After == "" && !query.Shallow {
				versions, err := collect(b.versionsAfter(ctx, query.Prefix, ""))
				must(t, err)
				versions = slices.DeleteFunc(versions, func(v Listed) bool { return v.Key == "top/n" || v.Deleted || !v.Current })
				wantSame(t, "the versions at "+query.Prefix, strings.Join(keysOf(versions), ","), keys)
			}
		}
		want(Query{Prefix: "top/", Shallow: true}, "top/n/")
		want(Query{Prefix: "top/"}, "top/n/")
		want(Query{Prefix: "top/n/"}, "top/n/")
		want(Query{Prefix: "top/n/a"}, "top/n/a")
		want(Query{Prefix: "top/n/x"}, "")
		want(Query{Prefix: "top/n/s", Shallow: true}, "top/n/sub/")
		want(Query{Prefix: "top/n/", After: "top/n/b"}, "")
		want(Query{Prefix: "top/n/", After: "top/n/xm"}, "top/n/z")
		for _, dots := range []string{".", "..", ". "} {
			wantErr(t, failure(b.ListAll(ctx, Query{Prefix: "top/n/" + dots})), ErrKey)
		}

		must(t, b.Delete(ctx, Source{Key: "top/n/"}))
		want(Query{Prefix: "top/", Shallow: true}, "")
		want(Query{Prefix: "top/n/a"}, "")
		want(Query{Prefix: "top/n/", After: "top/n/xm"}, "")
		want(Query{Prefix: "top/n/sub/"}, "top/n/sub/b")
		wantErr(t, failure(b.ListFolder(ctx, "top/n/", false)), ErrHidden)
		wantErr(t, failure(b.FolderHolds(ctx, "top/n/")), ErrHidden)
	})
}

func TestContractOfListingInPieces(t *testing.T) {
	onBothStores(t, true, func(t *testing.T, b *Bucket) {
		withProbedHabits(t, b)
		ctx := t.Context()
		putText(t, b, "n", strings.Repeat("too large to lie in xl.meta", 1<<16))
		must(t, b.Delete(ctx, Source{Key: "n"}))
		want := []string{"n/"}
		putText(t, b, "n/", "")
		for _, name := range []string{
			"\tt", " s", ".git/", ".hidden", "..data", "...", "._é", "A", `\b`, "a", "a1", "a2", "a3", "sub/", "w", "x", "x y", "xa", "xl/", "xl-", "xl.",
			"xl.a", "xl.m/", "xl.me", "xl.met", "xl.met0", "xl.meta\x01", "xl.meta 2", "xl.metb", "xl0", "xm", "xé", "y/", "z", "é",
			strings.Repeat("1", dataFolderLength) + "/",
		} {
			want = append(want, "n/"+name)
			if strings.HasSuffix(name, "/") {
				name += "inner"
			}
			putText(t, b, "n/"+name, "x")
		}
		slices.Sort(want)
		for _, withAttributes := range []bool{false, true} {
			began := time.Now()
			listing, err := b.ListFolder(ctx, "n/", withAttributes)
			must(t, err)
			t.Log("listed in", time.Since(began))
			if got := keysOf(listing); !slices.Equal(got, want) {
				t.Errorf("got  %q\nwant %q", got, want)
			}
		}
		inShortPages, err := b.listInPieces(ctx, Query{Prefix: "n/", Shallow: true, PageSize: 2})
		must(t, err)
		if got := keysOf(inShortPages); !slices.Equal(got, want[1:]) {
			t.Errorf("in short pages got %q", got)
		}
	})
}

func TestContractOfVersionsInPieces(t *testing.T) {
	onBothStores(t, true, func(t *testing.T, b *Bucket) {
		withProbedHabits(t, b)
		putText(t, b, "n", "file")
		must(t, b.Delete(t.Context(), Source{Key: "n"}))
		for _, name := range []string{"", ".dot", "a", "a", "sub/b", "x/c", "xl/d", "z"} {
			putText(t, b, "n/"+name, "")
		}
		must(t, b.Delete(t.Context(), Source{Key: "n/z"}))
		shown, err := collect(b.Versions(t.Context(), "n"))
		must(t, err)
		wantSame(t, "the versions that show", strings.Join(keysOf(shown), " "), "n n n/")
		versions, err := b.HiddenVersions(t.Context(), shown[2])
		must(t, err)
		wantSame(t, "the hidden versions", strings.Join(keysOf(versions), " "), "n/.dot n/a n/a n/sub/b n/x/c n/xl/d n/z n/z")

		// MinIO deletes a marker for good, so only another store could list a deleted one.
		deleted := shown[2]
		deleted.Deleted = true
		wantErr(t, failure(b.HiddenVersions(t.Context(), deleted)), ErrHidden)

		must(t, b.Delete(t.Context(), Source{Key: "n/"}))
		shown, err = collect(b.Versions(t.Context(), "n"))
		must(t, err)
		wantSame(t, "the versions without a marker", strings.Join(keysOf(shown), " "), "n n")
		hides, err := b.HidesVersions(t.Context(), "n/")
		must(t, err)
		wantSame(t, "whether they count as hidden", hides, true)
	})
}

func TestThePiecesCoverEachUsualNameOnce(t *testing.T) {
	t.Parallel()
	starts, names := pieces()
	for _, stem := range []string{"", ".", "..", "x", "xl", "xl.", "xl.m", "xl.me", "xl.met", obstacle} {
		for next := rune(1); next < 200; next++ {
			for _, name := range []string{stem + string(next), stem + string(next) + "é"} {
				if next == '/' || name == obstacle {
					continue
				}
				covered := 0
				for _, start := range starts {
					if strings.HasPrefix(name, start) {
						covered++
					}
				}
				if name > pastObstacle || slices.Contains(names, name) {
					covered++
				}
				if covered > 1 || (covered == 1) != (dottedStart(name) == "") {
					t.Errorf("%q is in %d pieces", name, covered)
				}
			}
		}
	}
}

func TestWhatAFolderListingCosts(t *testing.T) {
	t.Parallel()
	minio, strict := memstore.Dialect{Shadows: true}, memstore.Dialect{Shadows: true, ShadowsAll: true}
	for name, test := range map[string]struct {
		dialect memstore.Dialect
		keys    []string
		calls   int
		err     error
	}{
		"empty, where nothing is hidden": {keys: []string{"a/b", "a/b/"}, calls: 1},
		"filled":                         {dialect: minio, keys: []string{"a/b/", "a/b/c"}, calls: 1},
		"empty":                          {dialect: minio, keys: []string{"a", "a/b/"}, calls: 2},
		"hidden":                         {dialect: minio, keys: []string{"a/b", "a/b/", "a/b/c"}, calls: 938},
		"hidden, without a marker":       {dialect: minio, keys: []string{"a/b", "a/b/c"}, calls: 2, err: ErrHidden},
		"hidden from every query":        {dialect: strict, keys: []string{"a/b", "a/b/", "a/b/c"}, calls: 2, err: ErrHidden},
		"hidden from further up":         {dialect: strict, keys: []string{"a", "a/b/", "a/b/c"}, calls: 3, err: ErrHidden},
	} {
		t.Run(name, func(t *testing.T) {
			b, calls := counting(inMemory(test.dialect), Options{})
			must(t, failure(b.Habits(t.Context())))
			for _, key := range test.keys {
				putText(t, b, key, "")
			}
			*calls = nil
			wantErr(t, failure(b.ListFolder(t.Context(), "a/b/", false)), test.err)
			wantSame(t, "the requests", len(*calls), test.calls)
		})
	}
}

func TestARecordThatLacksAHabitIsNotTrusted(t *testing.T) {
	t.Parallel()
	b, _ := counting(inMemory(memstore.Dialect{Shadows: true}), Options{})
	earlier := &habitsRecord{Habits: Habits{PutCondition: true, HidesNested: true}, Probed: time.Now()}
	must(t, failure(Save(t.Context(), b, habitsKey, earlier, Condition{})))
	habits, err := b.Habits(t.Context())
	must(t, err)
	wantSame(t, "the store lists in pieces", habits.ListsInPieces, true)
}
