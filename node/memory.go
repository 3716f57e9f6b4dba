package node

import (
	"os"
	"sync"
)

// holdBallast keeps bytes that are never touched, and so take no memory. They count as
// heap, which keeps a node with a small one from collecting garbage dozens of times a second.
var holdBallast = sync.OnceValue(func() []byte {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return nil
	}
	return make([]byte, 48<<20)
})
