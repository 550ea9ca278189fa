package io.flotilla.samples.data;

import static java.awt.image.BufferedImage.TYPE_INT_RGB;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Child;
import java.awt.Color;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Folders of classes that come with no train and val. */
class ClassFoldersTest {
  @TempDir Path directory;

  @Test
  void aFifthOfEachClassIsHeldOutAndMorePicturesHardlyChangeWhich() throws IOException {
    write("a", 20);
    write("b", 3);
    write("c", 1);
    Files.createDirectories(directory.resolve("annotations"));
    Splits splits = read();
    List<String> test = contents(splits.test());
    List<String> train = contents(splits.train());
    assertThat(splits.classes()).containsExactly("a", "b", "c");
    assertThat(test).map(each -> each.charAt(0)).containsExactly('0', '0', '0', '0', '1');
    assertThat(train).hasSize(19).doesNotHaveDuplicates().doesNotContainAnyElementsOf(test);

    write("a", 21);
    assertThat(contents(read().test())).filteredOn(test::contains).hasSizeGreaterThanOrEqualTo(4);
  }

  @ParameterizedTest
  @CsvSource({
    "car plane train,car plane train",
    "train/cat train/dog,cat dog",
    "cat/2024 dog/2024,cat dog",
    "idx test-tube,idx test-tube"
  })
  void theClassesAreFound(String folders, String classes) throws IOException {
    writeAll(folders);
    assertThat(String.join(" ", read().classes())).isEqualTo(classes);
  }

  @ParameterizedTest
  @CsvSource({
    "training/a training/b testing/a testing/b,parts of a data set",
    "fold1/a fold1/b fold2/a fold2/b,parts of a data set",
    "train_images test_images,parts of a data set",
    "train test,no images in folders of classes",
    "train/a train/b holdout/a,no val",
    "only,two or more classes",
    ".,a folder of images for each class"
  })
  void whatAreNotClassesIsRefused(String folders, String message) throws IOException {
    writeAll(folders);
    assertThatThrownBy(this::read).hasMessageContaining(message);
  }

  @Test
  void onePictureOfEachClassIsTooFew() throws IOException {
    write("a", 1);
    write("b", 1);
    assertThatThrownBy(this::read).hasMessageContaining("none can be held out");
  }

  @Test
  @EnabledOnOs(OS.LINUX)
  void namesAreTheSameInAnyLocaleAndComposition() throws Exception {
    writeAll("a b");
    Child.run(
        "sh",
        "-c",
        "cd \"$0\" && mv a $(printf 'e\\314\\201') && mv b $(printf '\\366')",
        directory.toString());
    assertThat(read().classes()).containsExactly("é", "ö");
  }

  private Splits read() throws IOException {
    return Splits.read(directory, null, 1, false);
  }

  private void writeAll(String folders) throws IOException {
    for (String folder : Splitter.on(' ').split(folders)) {
      write(folder, 2);
    }
  }

  /** A picture's red is its number. */
  private void write(String folder, int count) throws IOException {
    for (int i = 0; i < count; i++) {
      Pictures.write(
          Pictures.plain(TYPE_INT_RGB, 1, 1, new Color(i, 0, 0)),
          "png",
          directory.resolve(folder).resolve(i + ".png"));
    }
  }

  /** Returns each picture's label and number. */
  private static List<String> contents(Images images) throws IOException {
    int[] all = IntStream.range(0, images.size()).toArray();
    try (Images.Reader reader = images.read(all, all.length, null);
        Images.Batch batch = reader.next()) {
      return IntStream.of(all)
          .mapToObj(i -> batch.labels().getInt(i) + " " + batch.images().getByte(i, 0, 0, 0))
          .toList();
    }
  }
}
