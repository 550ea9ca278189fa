package io.flotilla.samples;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.samples.data.Images;
import io.flotilla.samples.data.Pictures;
import io.flotilla.samples.data.Splits;
import io.flotilla.samples.launch.Self;
import io.flotilla.samples.model.Classifier;
import io.flotilla.samples.model.Network;
import io.flotilla.samples.train.Summary;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collections;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.tensorflow.Graph;

class ResNet50Test {
  private record Thousand(Images train, Images test, List<String> classes) implements Splits {}

  @Test
  void itHasTheUsualNumberOfParametersForAThousandClasses(@TempDir Path directory)
      throws IOException {
    Splits two = Splits.read(Pictures.twoClasses(directory, 1, 8), null, 224, true);
    try (Graph graph = new Graph()) {
      Splits thousand = new Thousand(two.train(), two.test(), Collections.nCopies(1000, "class"));
      assertThat(new Classifier(graph, Network.RESNET50, 1, thousand, 1).parameters())
          .isEqualTo(25_557_032);
    }
  }

  @Test
  @Tag("slow")
  void twoWorkersTrainItOnAFolderAtFullSize(@TempDir Path directory) throws Exception {
    List<String> lines =
        Cli.run(
                "train --workers 2 --model resnet50 --batch-size 2 --epochs 4 --interval 2 --rate"
                    + " 0.005 --json --data",
                Pictures.twoClasses(directory, 4, 256).toString())
            .lines()
            .toList();
    Summary summary = Self.json().fromJson(lines.get(lines.size() - 1), Summary.class);
    List<Double> losses =
        lines.stream()
            .filter(line -> line.startsWith("progress "))
            .map(line -> Double.valueOf(line.substring(line.lastIndexOf(' '))))
            .toList();
    assertThat(summary.rounds()).isEqualTo(4);
    assertThat(summary.bytesSent()).isGreaterThan(4 * 8 * summary.parameters());
    assertThat(losses.get(losses.size() - 1)).as("%s", losses).isLessThan(0.8 * losses.get(0));
  }
}
