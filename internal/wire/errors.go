package wire

import (
	"cmp"

	"github.com/shoaldb/shoal/internal/problem"
)

// sqlStates has MySQL's SQLSTATE for each error number whose state is not HY000.
var sqlStates = func() map[int]string {
	states := map[int]string{}
	for state, errnos := range map[string][]int{
		"01000": {1265},
		"02000": {1329, 1643},
		"08004": {1040},
		"08007": {errnoUnknownOutcome},
		"08S01": {1043, 1047, 1053, 1153},
		"21000": {1222, 1241, 1242},
		"21S01": {1136},
		"22001": {1406},
		"22003": {1264, 1690},
		"22007": {1292},
		"22012": {1365},
		"22032": {3140, 3141},
		"23000": {1022, 1048, 1052, 1062, 1169, 1216, 1217, 1451, 1452, 1586},
		"25006": {1792},
		"28000": {1045},
		"3D000": {1046},
		"40001": {1213},
		"42000": {
			1044, 1049, 1055, 1059, 1061, 1063, 1064, 1065, 1066, 1067, 1068, 1071, 1072, 1074, 1075, 1090, 1091, 1102, 1103,
			1110, 1115, 1118, 1140, 1142, 1170, 1171, 1172, 1176, 1227, 1231, 1235, 1253, 1305, 1461, 1582, 1701,
		},
		"42S01": {1050},
		"42S02": {1051, 1109, 1146},
		"42S21": {1060},
		"42S22": {1054},
		"45000": {1644},
		"70100": {1317, 1927},
		"HY001": {1037, 1038},
	} {
		for _, errno := range errnos {
			states[errno] = state
		}
	}
	return states
}()

const (
	errnoUnknown = 1105
	// errnoUnavailable is MySQL's "temporary error": the statement had no effect, and may be run again.
	errnoUnavailable = 1297
	// errnoUnknownOutcome is OceanBase's "transaction result is unknown".
	errnoUnknownOutcome = 6224
)

func errorPacket(err error, results string) []byte {
	p := problem.From(err)
	errno := cmp.Or(p.Errno, errnoUnknown)
	if p.Code == problem.CodeUnknownOutcome {
		errno = errnoUnknownOutcome
	} else if errno == errnoUnknown && problem.Transient(p) {
		errno = errnoUnavailable
	}
	packet := append(appendFixed([]byte{0xff}, uint64(errno), 2), '#')
	return append(append(packet, cmp.Or(sqlStates[errno], "HY000")...), encodeText(results, p.Detail)...)
}
