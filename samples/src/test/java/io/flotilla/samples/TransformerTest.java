package io.flotilla.samples;

import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Random;
import javax.imageio.ImageIO;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Signature;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TString;

@Tag("slow")
class TransformerTest {
  @TempDir Path directory;

  /**
   * A line is a random one of four letters, a hyphen, and that letter as a capital. So the least
   * loss is ln 4 in four characters. A model that does not look back two has twice that, and one
   * that sees ahead has none.
   */
  @Test
  void itLearnsWhatOnlyAttentionToEarlierCharactersCan() throws Exception {
    Cli.run(
        "train --workers 2 --model transformer --hidden 128 --batch-size 4 --steps 400 --rate 0.01"
            + " --optimizer adam --momentum-rule keep --bits 4 --fragments 2 --out",
        directory.toString(),
        "--data",
        text());
    assertThat(Cli.summary(directory).validationLoss())
        .isBetween(0.95 * Math.log(4) / 4, 1.5 * Math.log(4) / 4);
    try (SavedModelBundle model = SavedModelBundle.load(directory.resolve("model").toString())) {
      assertThat(guessAfter("a-A\nc-", model)).startsWith("C ");
      assertThat(guessAfter("c-C\nb-", model)).startsWith("B ");
      String window = "c-C\n".repeat(15) + "b-B\n";
      assertThat(guessAfter("é" + window, model)).isEqualTo(guessAfter(window, model));
    }
  }

  @Test
  void theBytesExperimentWritesItsTableAndItsPlot() throws IOException {
    String out = directory.toString();
    Cli.Outcome outcome =
        Cli.here(
            "experiment",
            "bytes",
            "--epochs=0.05",
            "--seeds=1",
            "--bytes-workers=2",
            "--text-steps=2",
            "--text",
            text(),
            "--out",
            out);
    assertThat(outcome.code()).as(outcome.text()).isZero();
    List<String> rows = Files.readAllLines(directory.resolve("bytes.csv"));
    assertThat(rows.get(0)).contains("mb_sent,mb_between_hosts");
    assertThat(rows)
        .anyMatch(row -> row.matches("\"Images, 2 workers\",4 bits,.*,test accuracy,.*"))
        .anyMatch(row -> row.matches("\"Transformer, 2 workers\",.*,validation loss,.*"));
    assertThat(ImageIO.read(directory.resolve("bytes.png").toFile()).getHeight()).isEqualTo(800);
  }

  private static String guessAfter(String text, SavedModelBundle model) {
    try (TString input = TString.scalarOf(text);
        Result result = model.function(Signature.DEFAULT_KEY).call(Map.of("text", input))) {
      return ((TString) result.get("class").orElseThrow()).getObject()
          + " "
          + ((TFloat32) result.get("confidence").orElseThrow()).getFloat();
    }
  }

  private String text() throws IOException {
    String lines =
        new Random(1)
            .ints(20_000, 0, 4)
            .mapToObj(i -> "%c-%c\n".formatted('a' + i, 'A' + i))
            .collect(joining());
    return Files.writeString(directory.resolve("text.txt"), lines).toString();
  }
}
