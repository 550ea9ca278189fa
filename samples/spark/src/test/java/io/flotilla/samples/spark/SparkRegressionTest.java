package io.flotilla.samples.spark;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import com.google.common.primitives.Floats;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import org.apache.spark.SparkConf;
import org.apache.spark.api.java.JavaRDD;
import org.apache.spark.api.java.JavaSparkContext;
import org.junit.jupiter.api.Test;

class SparkRegressionTest {
  @Test
  void executorsLearnFromEachOthersPartitions() throws IOException {
    Files.createDirectories(Path.of(System.getenv("SPARK_HOME"), "jars"));
    SparkConf configuration =
        new SparkConf()
            .setMaster("local-cluster[2,1,1024]")
            .setAppName("flotilla")
            .set("spark.ui.enabled", "false")
            .set("spark.log.level", "WARN")
            .set("spark.scheduler.minRegisteredResourcesRatio", "1")
            .set("spark.cores.max", "2")
            .set("spark.executor.extraClassPath", System.getProperty("java.class.path"));
    try (JavaSparkContext spark = new JavaSparkContext(configuration)) {
      // Each partition shows only one of the two weights, and one is longer.
      JavaRDD<float[]> rows =
          spark
              .parallelize(List.of(0, 1), 2)
              .flatMap(part -> rows(part, 3 - 5 * part, 1500 - 50 * part).iterator());
      List<SparkRegression.Fit> fits = SparkRegression.fit(rows, 2);
      assertThat(fits)
          .extracting(SparkRegression.Fit::process)
          .hasSize(2)
          .doesNotHaveDuplicates()
          .doesNotContain(ProcessHandle.current().pid());
      assertThat(fits.get(1).weights()).isEqualTo(fits.get(0).weights());
      assertThat(Floats.toArray(fits.get(0).weights()))
          .containsExactly(new float[] {3, -2}, within(0.01f));
    }
  }

  private static List<float[]> rows(int feature, float weight, int count) {
    Random random = new Random(feature);
    return Stream.generate(
            () -> {
              float[] row = new float[3];
              row[feature] = (float) random.nextGaussian();
              row[2] = weight * row[feature];
              return row;
            })
        .limit(count)
        .toList();
  }
}
