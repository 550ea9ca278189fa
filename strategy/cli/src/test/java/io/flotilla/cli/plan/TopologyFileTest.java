package io.flotilla.cli.plan;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flotilla.Topology;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class TopologyFileTest {
  private static final Topology LINE = Topology.ofEdges(new int[][] {{0, 1}, {1, 2}});

  @TempDir Path directory;

  @ParameterizedTest
  @ValueSource(
      strings = {
        "0 1\n1 2",
        "from,to,note\n0,1,same rack\n1,2,uplink",
        "from,to\r\n0,1\r\n\r\n2, 1,\r\n",
        "# a line\nRack 7 of the lab\n0\t1 # left\n1\t2",
        "sep=;\n\"0\";\"1\"\n1.0;2.0",
        "2/3 1/3 0\n1/3 1/3 1/3\n0 1/3 2/3",
        "0,667;0,333;0\n0,333;0,333;0,333\n0;0,333;0,667\n;;",
        "0,67 0,33 0\n0,33 0,33 0,33\n0 0,33 0,67",
        ",0,1,2\n0,.667,.333,0\n1,.333,.333,.333\n2,0,.333,.667",
        "0,1,2\n\"0,667\",\"0,333\",0\n33.3%,⅓,3.33E-1\n0,1/3,2/3",
        "Mixing, v2\n,a,b,c\na,2/3,1/3,0\nb,1/3,1/3,1/3\nc,0,1/3,2/3"
      })
  void everyWayOfWritingItGivesTheSameTopology(String text) throws IOException {
    for (String charset : List.of("UTF-8", "UTF-16LE", "UTF-16BE")) {
      assertThat(read(text, charset)).isEqualTo(LINE);
      assertThat(read("\uFEFF" + text, charset)).isEqualTo(LINE);
    }
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "0,l~1,2|line 1: 'l' is not a number",
        "title~0.5 0.5~0.5 0.4|line 3: The mixing matrix is not stochastic",
        "0 1~1 2 3~2 0|line 2: an edge is two ranks",
        "0 1~1 0|could be a matrix",
        "1 2~2 3|count from 0",
        "0 99999|0 to 1023",
        "words only|no row of numbers",
        "NaN,1~1,2|line 1: 'NaN' is not",
        "0,1~#REF!,2~1,2|line 2: '#REF!' is not",
        "0.5,,0.5~1,0,0~0,0,1|line 1: '' is not"
      })
  void anUnclearFileIsRefusedWithLineAndCause(String text, String message) {
    assertThatThrownBy(() -> read(text.replace('~', '\n'), "UTF-8"))
        .hasMessageContaining("topology.csv")
        .hasMessageContaining(message);
  }

  private Topology read(String text, String charset) throws IOException {
    return TopologyFile.parse(
        Files.writeString(directory.resolve("topology.csv"), text, Charset.forName(charset))
            .toString());
  }
}
