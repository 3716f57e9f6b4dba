package tabular

import (
	"bufio"
	"bytes"
	"io"
)

// A cell is a stretch of a batch's text. Only quotes tell the empty string from NULL,
// which is why encoding/csv does not serve.
type cell struct {
	start, end int32
	quoted     bool
}

// noDelimiter is the delimiter of a file with one column: it cannot occur within a line.
const noDelimiter = '\n'

// A splitter cuts UTF-8 text into cells, as RFC 4180 does. It also takes any line
// ending, spaces around quotes, and a quote within a cell that did not begin with one.
type splitter struct {
	lines     *bufio.Scanner
	delimiter byte
	// line counts the lines that have been read. rest is what is left of the last, and ending its line break.
	line         int
	rest, ending []byte

	text  []byte
	cells []cell
}

func newSplitter(text io.Reader, delimiter byte) *splitter {
	s := &splitter{lines: bufio.NewScanner(text), delimiter: delimiter}
	s.lines.Buffer(make([]byte, 32<<10), maxRecord)
	s.lines.Split(cutLine)
	return s
}

// cutLine is a bufio.SplitFunc that keeps the line break: LF, CRLF or CR.
func cutLine(data []byte, atEOF bool) (int, []byte, error) {
	line := data
	lf := bytes.IndexByte(data, '\n')
	if lf >= 0 {
		line = data[:lf+1]
	}
	if cr := bytes.IndexByte(line, '\r'); cr >= 0 && cr+1 < len(line) && line[cr+1] != '\n' {
		line = data[:cr+1]
	} else if lf < 0 && !atEOF || len(data) == 0 {
		return 0, nil, nil
	}
	return len(line), line, nil
}

func (s *splitter) nextLine() bool {
	if !s.lines.Scan() {
		return false
	}
	s.line++
	whole := s.lines.Bytes()
	end := len(whole)
	for end > 0 && (whole[end-1] == '\n' || whole[end-1] == '\r') {
		end--
	}
	s.rest, s.ending = whole[:end], whole[end:]
	return true
}

func (s *splitter) endCell(start int, quoted bool) {
	s.cells = append(s.cells, cell{int32(start), int32(len(s.text)), quoted})
}

// nextWholeLine appends the next line as one cell. It reports false at the end of the text.
func (s *splitter) nextWholeLine() (bool, error) {
	if !s.nextLine() {
		return false, lineError(s.line+1, s.lines.Err())
	}
	start := len(s.text)
	s.text = append(s.text, s.rest...)
	s.endCell(start, false)
	return true, nil
}

// nextRecord appends the cells of the next record. It reports false at the end of the text.
func (s *splitter) nextRecord() (bool, error) {
	if !s.nextLine() {
		return false, lineError(s.line+1, s.lines.Err())
	}
	for origin, more := len(s.text), true; more; {
		start, trimmed := len(s.text), s.rest
		for len(trimmed) > 0 && trimmed[0] == ' ' {
			trimmed = trimmed[1:]
		}
		quoted := len(trimmed) > 0 && trimmed[0] == '"'
		if quoted {
			s.rest = trimmed[1:]
			if err := s.unquote(origin); err != nil {
				return false, err
			}
		}
		text := s.rest
		end := bytes.IndexByte(text, s.delimiter)
		if more = end >= 0; more {
			text, s.rest = text[:end], text[end+1:]
		}
		if !quoted {
			s.text = append(s.text, text...)
		} else if len(bytes.TrimSpace(text)) > 0 {
			return false, malformed(s.line, `%q follows a closing quote; within quotes, a quote is written ""`, abridge(string(text)))
		}
		if s.endCell(start, quoted); len(s.cells) > maxCells {
			return false, malformed(s.line, "the line has far more cells than a table has columns")
		}
	}
	return true, nil
}

// maxCells bounds the memory of a batch, whatever a line is made of.
const maxCells = 16 << 20

// unquote appends the text up to a closing quote, which may lie on a later line.
func (s *splitter) unquote(origin int) error {
	for opened := s.line; ; {
		switch quote := bytes.IndexByte(s.rest, '"'); {
		case quote < 0:
			s.text = append(append(s.text, s.rest...), s.ending...)
			if len(s.text)-origin > maxRecord || !s.nextLine() {
				if err := s.lines.Err(); err != nil {
					return lineError(s.line+1, err)
				}
				return malformed(opened, "a quote opens here and is never closed")
			}
		case quote+1 < len(s.rest) && s.rest[quote+1] == '"':
			s.text, s.rest = append(s.text, s.rest[:quote+1]...), s.rest[quote+2:]
		default:
			s.text, s.rest = append(s.text, s.rest[:quote]...), s.rest[quote+1:]
			return nil
		}
	}
}

// blank reports whether the cells from first on hold nothing, like a spreadsheet's empty row.
func (s *splitter) blank(first int) bool {
	for _, c := range s.cells[first:] {
		if c.quoted || len(bytes.TrimSpace(s.text[c.start:c.end])) > 0 {
			return false
		}
	}
	return true
}

// drop forgets the cells from first on.
func (s *splitter) drop(first int) {
	if first < len(s.cells) {
		s.text, s.cells = s.text[:s.cells[first].start], s.cells[:first]
	}
}

// abridge makes a cell fit for a message.
func abridge(text string) string {
	const most = 60
	if runes := []rune(text[:min(len(text), 4*most+4)]); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return text
}
