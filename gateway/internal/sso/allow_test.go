package sso

import (
	"encoding/json"
	"testing"
)

func TestWhoIsAllowed(t *testing.T) {
	listed, err := parseRules([]string{"kim@example.org", " @staff.example.org", "group:files", "group:/teams/red"})
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{
		`{"email":"Kim@Example.org","email_verified":true}`:                      true,
		`{"email":"kim@example.org","email_verified":"true"}`:                    true,
		`{"email":"kim@example.org","email_verified":"false"}`:                   false,
		`{"email":"kim@example.org"}`:                                            false,
		`{"email":"\u212aim@example.org","email_verified":true}`:                 false,
		`{"email":"a@staff.example.org","email_verified":true}`:                  true,
		`{"email":"a@not.staff.example.org","email_verified":true}`:              false,
		`{"email":"\"a@staff.example.org\"@else.example","email_verified":true}`: false,
		`{"preferred_username":"kim@example.org","email_verified":true}`:         false,
		`{"groups":["other","files"]}`:                                           true,
		`{"cognito:groups":["files"]}`:                                           true,
		`{"groups":["/files"]}`:                                                  true,
		`{"groups":["/teams/red"]}`:                                              true,
		`{"groups":["/guests/files","/files/former","//files","red","/teams"]}`:  false,
		`{"email":"kim@example.org","xms_edov":true}`:                            true,
		`{"email":"kim@example.org","xms_edov":"1"}`:                             true,
		`{"email":"kim@example.org","xms_edov":"0"}`:                             false,
		`{"email":"kim@example.org","xms_edov":false}`:                           false,
		`{"email":"kim@example.org","xms_edov":true,"email_verified":false}`:     false,
		`{"preferred_username":"kim@example.org","xms_edov":true}`:               false,
		`{"hasgroups":true,"_claim_names":{"groups":"files"}}`:                   false,
		`{"roles":"files"}`:                                                      true,
		`{"roles":{"files":true},"groups":["Files"]}`:                            false,
	} {
		var said claims
		if err := json.Unmarshal([]byte(text), &said); err != nil {
			t.Fatal(err)
		}
		var who person
		if who.learn(said); listed.admit(who) != want || !(rules{everybody: true}).admit(who) || (rules{}).admit(who) {
			t.Errorf("%s is allowed: %v, want %v", text, listed.admit(who), want)
		}
	}
}
