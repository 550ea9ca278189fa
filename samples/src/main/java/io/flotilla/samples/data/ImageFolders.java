package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.primitives.Ints;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.slf4j.Logger;

/**
 * Image files in {@code train/CLASS/} and {@code val/CLASS/}, at any depth. Classes are numbered in
 * the order of the bytes of their names, which does not depend on the locale.
 */
record ImageFolders(Images train, Images test, int classes) implements Splits {
  private static final Logger log = Loggers.of(ImageFolders.class);
  private static final Pattern IMAGE = Pattern.compile("(?is).*\\.(jpe?g|jpe|jfif|png|bmp|gif)");
  private static final Pattern LITTER =
      Pattern.compile(
          "(?is)\\..*|__MACOSX|@eaDir|Thumbs\\.db|desktop\\.ini|Icon\r"
              + "|lost\\+found|\\$RECYCLE\\.BIN");

  static boolean areIn(Path directory) throws IOException {
    return Files.isDirectory(directory) && folder(directory, "train").isPresent();
  }

  static ImageFolders read(Path directory, int side) throws IOException {
    Path train = folder(directory, "train").orElseThrow();
    Path test =
        folder(directory, "val", "valid", "validation", "test")
            .orElseThrow(
                () -> new IllegalArgumentException(directory + " has a folder train, but no val"));
    List<Path> classes =
        entries(train).stream().filter(Files::isDirectory).map(Path::getFileName).toList();
    checkArgument(
        classes.size() > 1, "%s must have a folder for each of two or more classes", train);
    return new ImageFolders(list(train, classes, side), list(test, classes, side), classes.size());
  }

  private static Images list(Path split, List<Path> classes, int side) throws IOException {
    List<Path> files = new ArrayList<>();
    List<Integer> labels = new ArrayList<>();
    List<Path> skipped = new ArrayList<>();
    for (Path entry : entries(split)) {
      if (!Files.isDirectory(entry)) {
        skipped.add(entry);
        continue;
      }
      int label = classes.indexOf(entry.getFileName());
      checkArgument(label >= 0, "The class %s has no folder in train", entry);
      collect(entry, files, skipped);
      if (labels.size() == files.size()) {
        log.warn("The folder {} has no images", entry);
      }
      while (labels.size() < files.size()) {
        labels.add(label);
      }
    }
    checkArgument(!files.isEmpty(), "%s has no images in folders of classes", split);
    if (!skipped.isEmpty()) {
      log.warn(
          "Skipping {} files that are not named as JPEG, PNG, BMP or GIF or are in no class, such"
              + " as {}",
          skipped.size(),
          skipped.get(0));
    }
    return new ImageFiles(files, Ints.toArray(labels), side);
  }

  /** Follows links. */
  private static void collect(Path folder, List<Path> images, List<Path> skipped)
      throws IOException {
    for (Path entry : entries(folder)) {
      if (!Files.isDirectory(entry)) {
        (IMAGE.matcher(nameOf(entry)).matches() ? images : skipped).add(entry);
      } else {
        checkArgument(
            !Files.isSymbolicLink(entry) || !folder.toRealPath().startsWith(entry.toRealPath()),
            "The link %s leads back to a folder that holds it",
            entry);
        collect(entry, images, skipped);
      }
    }
  }

  private static Optional<Path> folder(Path directory, String... names) throws IOException {
    List<Path> entries = entries(directory);
    return Stream.of(names)
        .flatMap(name -> entries.stream().filter(entry -> nameOf(entry).equalsIgnoreCase(name)))
        .filter(Files::isDirectory)
        .findFirst();
  }

  private static List<Path> entries(Path directory) throws IOException {
    try (Stream<Path> all = Files.list(directory)) {
      return all.filter(entry -> !LITTER.matcher(nameOf(entry)).matches()).sorted().toList();
    }
  }

  private static String nameOf(Path entry) {
    return requireNonNull(entry.getFileName()).toString();
  }
}
