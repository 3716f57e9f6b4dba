package node

import (
	"os"
	"sync"
)

// ballast is never touched, so it takes no memory. It counts as heap, which keeps a
// node with a small one from collecting garbage dozens of times a second.
var ballast []byte

var spaceOutCollections = sync.OnceFunc(func() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		ballast = make([]byte, 48<<20)
	}
})
