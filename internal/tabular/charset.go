package tabular

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/transform"

	"github.com/shoaldb/shoal/internal/problem"
)

// A charset is the encoding of a file.
type charset struct {
	name string
	// encoding is nil for UTF-8.
	encoding encoding.Encoding
	// bom is the length of the byte-order mark.
	bom int64
}

const utf8Name = "utf-8"

func charsetNamed(name string, bom int64) (charset, error) {
	if strings.HasPrefix(strings.ToLower(name), "utf8mb") {
		name = utf8Name
	}
	e, err := htmlindex.Get(name)
	if err != nil || e == encoding.Replacement {
		return charset{}, problem.Invalid("invalid_option", "charset %q is not known; try one such as utf-8, utf-16le, windows-1252, gbk or shift_jis", name)
	}
	if name, _ = htmlindex.Name(e); name == utf8Name {
		e = nil
	}
	return charset{name, e, bom}, nil
}

var (
	byteOrderMarks = map[string]string{"\xEF\xBB\xBF": utf8Name, "\xFF\xFE": "utf-16le", "\xFE\xFF": "utf-16be"}
	notText        = map[string]string{
		"PK\x03\x04": "a zip archive or an .xlsx workbook", "\xD0\xCF\x11\xE0": "an .xls workbook", "\x1F\x8B": "compressed with gzip",
		"\x28\xB5\x2F\xFD": "compressed with zstd", "\xFF\xFE\x00\x00": "in UTF-32", "\x00\x00\xFE\xFF": "in UTF-32",
	}
)

func detectCharset(data *io.SectionReader, wanted string, checked bool) (charset, error) {
	head := make([]byte, 256)
	n, _ := data.ReadAt(head, 0) // a later read meets any error again
	head = head[:n]
	for magic, what := range notText {
		if bytes.HasPrefix(head, []byte(magic)) {
			return charset{}, problem.Invalid("malformed_file", "the file is %s; save or unpack it as CSV or NDJSON", what)
		}
	}
	given, err := charsetNamed(wanted, 0)
	if wanted != "" && err != nil {
		return given, err
	}
	for mark, name := range byteOrderMarks {
		if !bytes.HasPrefix(head, []byte(mark)) {
			continue
		}
		if wanted != "" && given.name != name && (name == utf8Name || !strings.EqualFold(wanted, "utf-16")) {
			return given, problem.Invalid("invalid_option", "charset is %s, but the file begins with the byte-order mark of %s", wanted, name)
		}
		given, _ = charsetNamed(name, int64(len(mark)))
		wanted = name
	}
	if wanted == "" {
		if name := wideWithoutMark(head); name != "" {
			return charsetNamed(name, 0)
		}
	} else if given.encoding != nil || checked {
		return given, nil
	}
	if isUTF8(data) {
		return charsetNamed(utf8Name, given.bom)
	}
	c, err := takeCensus(io.NewSectionReader(data, 0, data.Size()))
	switch {
	case err != nil:
		return given, err
	case c.firstInvalid == 0:
		return charsetNamed(utf8Name, given.bom)
	case wanted != "":
		return given, problem.AtLine(c.firstInvalid, errBytes(utf8Name))
	case c.multibyte || c.foreign > c.western:
		return given, problem.AtLine(c.firstInvalid, problem.Invalid("ambiguous_charset",
			"the text is not UTF-8 and does not look like Windows-1252; name its encoding with the charset parameter, such as charset=gbk"))
	}
	return charsetNamed("windows-1252", 0)
}

func errBytes(name string) error {
	return problem.Invalid("invalid_encoding", "the text is not valid %s; name its encoding with the charset parameter", name)
}

// wideWithoutMark knows UTF-16 by the zero halves of its ASCII characters, from the first line on.
func wideWithoutMark(head []byte) string {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch line, _, _ := bytes.Cut(head, []byte("\n")); {
	case bytes.IndexByte(line, 0) < 0:
		return ""
	case zeros[1] > zeros[0]:
		return "utf-16le"
	}
	return "utf-16be"
}

// isUTF8 spares most files the census, which goes line by line. That also reports a failed read.
func isUTF8(data *io.SectionReader) bool {
	buffer := make([]byte, 128<<10)
	for at := int64(0); ; {
		n, err := data.ReadAt(buffer, at)
		if err != nil {
			return errors.Is(err, io.EOF) && utf8.Valid(buffer[:n])
		}
		// The last character may be cut off, so it begins the next block.
		for n--; n > len(buffer)-utf8.UTFMax && !utf8.RuneStart(buffer[n]); {
			n--
		}
		if at += int64(n); !utf8.Valid(buffer[:n]) {
			return false
		}
	}
}

// A census counts the bytes above ASCII in a file.
type census struct {
	// firstInvalid is the first line that is not UTF-8, or zero.
	firstInvalid int
	// multibyte says that some other line is UTF-8 beyond ASCII, as in files joined together.
	multibyte bool
	// western and foreign count the bytes that read as likely and as unlikely text in Windows-1252.
	western, foreign int
}

func takeCensus(data io.Reader) (c census, _ error) {
	s := newSplitter(data, noDelimiter)
	for s.nextLine() {
		if utf8.Valid(s.rest) {
			c.multibyte = c.multibyte || utf8.RuneCount(s.rest) < len(s.rest)
			continue
		}
		if c.firstInvalid == 0 {
			c.firstInvalid = s.line
		}
		c.countRuns(s.rest)
	}
	return c, lineError(s.line+1, s.lines.Err())
}

// usualWestern are the characters that Western text has in runs, or outside words.
const usualWestern = "äöüßÄÖÜéèêàçñáíóúãõøåæÉÅØÆ€£“”„‘’–—…«»°\u00A0"

// countRuns judges each run of high bytes. Western text has them one at a time, or within
// words of ASCII letters; other scripts have whole words of them.
func (c *census) countRuns(line []byte) {
	isLetter := func(at int) bool { return at >= 0 && at < len(line) && unicode.IsLetter(rune(line[at])) }
	for at := 0; at < len(line); at++ {
		start, usual, letters := at, true, true
		for ; at < len(line) && line[at] >= utf8.RuneSelf; at++ {
			r := charmap.Windows1252.DecodeByte(line[at])
			known := strings.ContainsRune(usualWestern, r)
			usual, letters = usual && known, letters && (known || line[at] >= 0xC0 || line[at] < 0xA0 && unicode.IsLetter(r))
		}
		inWord := letters && at-start <= 3 && (isLetter(start-1) || isLetter(at))
		if length := at - start; length == 1 || usual || inWord {
			c.western += length
		} else {
			c.foreign += length
		}
	}
}

// text returns the file in UTF-8, and counts the bytes that it takes from the file.
func (f *File) text(read *atomic.Int64) io.Reader {
	raw := bufio.NewReaderSize(counted{io.NewSectionReader(f.data, f.charset.bom, f.data.Size()-f.charset.bom), read}, 64<<10)
	if f.charset.encoding == nil {
		return raw
	}
	return transform.NewReader(raw, &strict{Transformer: f.charset.encoding.NewDecoder(), name: f.charset.name})
}

type counted struct {
	io.Reader
	count *atomic.Int64
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count.Add(int64(n))
	return n, err
}

// A strict decoder fails where its decoder would put the replacement character.
type strict struct {
	transform.Transformer
	name  string
	lines int
}

func (s *strict) Transform(dst, src []byte, atEOF bool) (written, taken int, err error) {
	written, taken, err = s.Transformer.Transform(dst, src, atEOF)
	good, _, replaced := bytes.Cut(dst[:written], []byte("\uFFFD"))
	if s.lines += bytes.Count(good, []byte("\n")); replaced {
		return 0, taken, problem.AtLine(s.lines+1, errBytes(s.name))
	}
	return written, taken, err
}
