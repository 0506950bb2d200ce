package record

import (
	"errors"
	"testing"
)

type sample struct {
	Text string `json:"data"`
}

func TestNoTwoWritesHaveTheSameBytes(t *testing.T) {
	if one, other := Seal([]byte("{}")), Seal([]byte("{}")); string(one) == string(other) {
		t.Errorf("both are %s", one)
	}
}

func TestDecodeTellsNewerFromDamaged(t *testing.T) {
	raw, err := Encode(&sample{`,"data":}`})
	if err != nil {
		t.Fatal(err)
	}
	for _, stored := range []string{string(raw), string(raw) + "\n"} {
		if got, err := Decode[sample]([]byte(stored)); err != nil || got.Text != `,"data":}` {
			t.Errorf("%s gave %v, %v", stored, got, err)
		}
	}
	for stored, want := range map[string]error{
		`{"format":1000}`:                     ErrNewer,
		`{"data":[],"format":1000}`:           ErrNewer,
		`{"crc32":0,"data":{},"format":1000}`: ErrNewer,
		`{"format":1000,"crc32":0,"data":{}}`: ErrNewer,
		`{"format":1,"crc32":0,"data":{}}`:    ErrDamaged,
		`{}`:                                  ErrDamaged,
		string(raw[:len(raw)-2]):              ErrDamaged,
		"":                                    ErrDamaged,
	} {
		if _, err := Decode[sample]([]byte(stored)); !errors.Is(err, want) {
			t.Errorf("%s gave %v, want %v", stored, err, want)
		}
	}
}
