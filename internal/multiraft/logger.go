package multiraft

import (
	"context"
	"fmt"
	"log/slog"
)

// libraryLogger is the logger of Raft and Pebble. Their running commentary is
// detail here, and neither may end the process.
type libraryLogger struct {
	logger *slog.Logger
	fatal  func(error) // nil panics instead, which a group's loop turns into a failure of the host
}

func (l libraryLogger) Debug(...any)                {}
func (l libraryLogger) Debugf(string, ...any)       {}
func (l libraryLogger) Info(v ...any)               { l.Infof("%s", fmt.Sprint(v...)) }
func (l libraryLogger) Warning(v ...any)            { l.Info(v...) }
func (l libraryLogger) Warningf(f string, v ...any) { l.Infof(f, v...) }
func (l libraryLogger) Error(v ...any)              { l.logger.Error(fmt.Sprint(v...)) }
func (l libraryLogger) Errorf(f string, v ...any)   { l.logger.Error(fmt.Sprintf(f, v...)) }
func (l libraryLogger) Fatal(v ...any)              { l.Fatalf("%s", fmt.Sprint(v...)) }
func (l libraryLogger) Panic(v ...any)              { panic(fmt.Sprint(v...)) }
func (l libraryLogger) Panicf(f string, v ...any)   { panic(fmt.Sprintf(f, v...)) }

func (l libraryLogger) Infof(f string, v ...any) {
	if l.logger.Enabled(context.Background(), slog.LevelDebug) {
		l.logger.Debug(fmt.Sprintf(f, v...))
	}
}

func (l libraryLogger) Fatalf(f string, v ...any) {
	if l.fatal == nil {
		l.Panicf(f, v...)
	}
	l.fatal(fmt.Errorf(f, v...))
}
