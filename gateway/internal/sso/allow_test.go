package sso

import (
	"encoding/json"
	"testing"
)

func TestWhoIsAllowed(t *testing.T) {
	rules := []string{"kim@example.org", " @staff.example.org", "group:files"}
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
		`{"roles":"files"}`:                                                      true,
		`{"roles":{"files":true},"groups":["Files"]}`:                            false,
	} {
		var said claims
		if err := json.Unmarshal([]byte(text), &said); err != nil {
			t.Fatal(err)
		}
		var who person
		if who.learn(said); who.allowed(rules) != want || !who.allowed([]string{everybody}) || who.allowed(nil) {
			t.Errorf("%s is allowed: %v, want %v", text, who.allowed(rules), want)
		}
	}
}
