package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.Maps;
import com.google.common.hash.Hashing;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.slf4j.Logger;

/**
 * Image files in a folder for each class, at any depth. The classes are in {@code train/} and
 * {@code val/}, or else a fifth of each is held out. They are numbered in the order of their names.
 */
record ImageFolders(Images train, Images test, List<String> classes) implements Splits {
  private static final Logger log = Loggers.of(ImageFolders.class);
  private static final int HELD_OUT = 5;
  private static final Pattern PACKED =
      Pattern.compile(".*idx\\d-ubyte(\\.gz)?|data_batch_1\\.bin|cifar-10-batches-bin");
  private static final Pattern LIKE_TRAIN =
      Pattern.compile("(?i)(.*[^a-z])?train(ing)?([^a-z].*)?");
  private static final Pattern LIKE_TEST =
      Pattern.compile("(?i)(.*[^a-z])?(test(ing)?|val(id(ation)?)?|eval|dev)([^a-z].*)?");

  static boolean areIn(Path directory) throws IOException {
    return Files.isDirectory(directory)
        && (folder(directory, "train").isPresent()
            || (!Folders.in(directory).isEmpty()
                && Folders.entries(directory).stream()
                    .noneMatch(entry -> Folders.matches(PACKED, entry))));
  }

  static ImageFolders read(Path directory, Preprocessing preprocessing) throws IOException {
    Path train = folder(directory, "train").orElse(null);
    Path test = folder(directory, "val", "valid", "validation", "test").orElse(null);
    if (train != null && test != null) {
      return asGiven(train, test, preprocessing);
    }
    // With no folders in it, train is a class among others, such as car and plane.
    if (train != null && !Folders.in(train).isEmpty()) {
      checkArgument(
          Folders.in(directory).size() == 1,
          "%s has a folder train, but no val. To have a part of train held out, give --data %s",
          directory,
          train);
      return split(train, preprocessing);
    }
    checkAreClasses(directory);
    return split(directory, preprocessing);
  }

  @Override
  public boolean numbersItsClasses() {
    return true;
  }

  private static ImageFolders asGiven(Path train, Path test, Preprocessing preprocessing)
      throws IOException {
    Map<Path, List<Path>> toTrain = byClass(train);
    Map<Path, List<Path>> toTest = byClass(test);
    checkSeveral(toTrain, train);
    List<Path> classes = toTrain.keySet().stream().map(Path::getFileName).toList();
    for (Path folder : toTest.keySet()) {
      checkArgument(
          classes.contains(folder.getFileName()), "The class %s has no folder in train", folder);
    }
    List<List<Path>> tests =
        classes.stream().map(name -> toTest.getOrDefault(test.resolve(name), List.of())).toList();
    return new ImageFolders(
        labelled(List.copyOf(toTrain.values()), preprocessing),
        labelled(tests, preprocessing),
        namesOf(toTrain.keySet()));
  }

  /**
   * Holds out the files whose names have the least hashes. So every worker and every run picks the
   * same ones, and a new picture moves at most one other from one side to the other.
   */
  private static ImageFolders split(Path directory, Preprocessing preprocessing)
      throws IOException {
    Map<Path, List<Path>> all = byClass(directory);
    all.values().removeIf(List::isEmpty);
    checkSeveral(all, directory);
    List<List<Path>> train = new ArrayList<>();
    List<List<Path>> test = new ArrayList<>();
    for (List<Path> files : all.values()) {
      Map<Path, Long> hashes =
          Maps.toMap(
              files,
              file -> Hashing.murmur3_128().hashString(Folders.nameOf(file), UTF_8).asLong());
      List<Path> order = files.stream().sorted(Comparator.comparing(hashes::get)).toList();
      int held = files.size() == 1 ? 0 : Math.max(1, files.size() / HELD_OUT);
      test.add(order.subList(0, held));
      train.add(order.subList(held, order.size()));
    }
    ImageFolders split =
        new ImageFolders(
            labelled(train, preprocessing), labelled(test, preprocessing), namesOf(all.keySet()));
    checkArgument(
        split.test.size() > 0,
        "%s has only one image of each class, so none can be held out for testing",
        directory);
    log.info(
        "Training on {} images of {} classes, and holding {} out for testing",
        split.train.size(),
        all.size(),
        split.test.size());
    return split;
  }

  /** Refuses splits under other names, which a network would learn to tell apart as classes. */
  private static void checkAreClasses(Path directory) throws IOException {
    List<Path> folders = Folders.in(directory);
    Set<List<String>> contents = new HashSet<>();
    boolean alike = false;
    for (Path folder : folders) {
      List<String> inner = namesOf(Folders.in(folder));
      alike |= inner.size() > 1 && !contents.add(inner);
    }
    boolean named =
        folders.stream().anyMatch(folder -> Folders.matches(LIKE_TRAIN, folder))
            && folders.stream().anyMatch(folder -> Folders.matches(LIKE_TEST, folder));
    checkArgument(
        !alike && !named,
        "The folders in %s, such as %s, look like parts of a data set and not like classes. Arrange"
            + " them as train/CLASS/ and val/CLASS/, or move them all into train/ if they are"
            + " classes",
        directory,
        namesOf(folders.subList(0, Math.min(3, folders.size()))));
  }

  private static void checkSeveral(Map<Path, List<Path>> classes, Path directory) {
    checkArgument(
        classes.size() > 1, "%s must have a folder for each of two or more classes", directory);
  }

  /** Returns the images of each folder in a directory, in order. */
  private static Map<Path, List<Path>> byClass(Path directory) throws IOException {
    Map<Path, List<Path>> images = new LinkedHashMap<>();
    List<Path> skipped = new ArrayList<>();
    for (Path entry : Folders.entries(directory)) {
      if (!Files.isDirectory(entry)) {
        skipped.add(entry);
        continue;
      }
      List<Path> files = Folders.images(entry, skipped);
      if (files.isEmpty()) {
        log.warn("The folder {} has no images", entry);
      }
      images.put(entry, files);
    }
    checkArgument(
        !images.values().stream().allMatch(List::isEmpty),
        "%s has no images in folders of classes",
        directory);
    if (!skipped.isEmpty()) {
      log.warn(
          "Skipping {} files that are not named as JPEG, PNG, BMP or GIF or are in no class, such"
              + " as {}",
          skipped.size(),
          skipped.get(0));
    }
    return images;
  }

  private static Images labelled(List<List<Path>> byLabel, Preprocessing preprocessing) {
    int[] labels =
        IntStream.range(0, byLabel.size())
            .flatMap(label -> byLabel.get(label).stream().mapToInt(file -> label))
            .toArray();
    return new ImageFiles(byLabel.stream().flatMap(List::stream).toList(), labels, preprocessing);
  }

  private static List<String> namesOf(Collection<Path> folders) {
    return folders.stream().map(Folders::nameOf).toList();
  }

  private static Optional<Path> folder(Path directory, String... names) throws IOException {
    List<Path> folders = Folders.in(directory);
    return Stream.of(names)
        .flatMap(
            name -> folders.stream().filter(each -> Folders.nameOf(each).equalsIgnoreCase(name)))
        .findFirst();
  }
}
