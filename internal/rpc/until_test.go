package rpc

import (
	"context"
	"errors"
	"testing"
)

func TestABoundedContextEndsWithEitherOfItsTwo(t *testing.T) {
	for _, waiting := range []bool{false, true} {
		for cause := range 3 {
			parent, endParent := context.WithCancel(t.Context())
			life, endLife := context.WithCancel(t.Context())
			b := Until(parent, life)
			var watched context.Context = b
			if waiting {
				child, cancel := context.WithCancel(b)
				t.Cleanup(cancel)
				watched = child
			}
			if watched.Err() != nil {
				t.Fatal("it has ended too soon")
			}
			[]func(){endParent, endLife, b.End}[cause]()
			if !errors.Is(b.Err(), context.Canceled) || context.Cause(b) == nil {
				t.Errorf("after cause %d the error is %v", cause, b.Err())
			}
			<-watched.Done()
			endParent()
			endLife()
			b.End()
		}
	}
}
