package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNullElse;

import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Images to train on, and others to test on. */
public interface Splits {
  /**
   * Reads a directory in any of the formats, or the bundled set for null.
   *
   * @param side the size to which image files are scaled, or null for the default
   * @param crops whether a network is to see only parts of image files
   */
  static Splits read(
      @Nullable Path directory, @Nullable Integer side, int defaultSide, boolean crops)
      throws IOException {
    checkArgument(side == null || side > 0, "--image-size is %s, but must be positive", side);
    if (directory != null && ImageFolders.areIn(directory)) {
      return ImageFolders.read(
          directory, new Preprocessing(requireNonNullElse(side, defaultSide), 3, crops));
    }
    DataSet set = DataSet.read(directory);
    checkArgument(
        side == null || side == set.train().side(),
        "--image-size needs --data with folders of images. These images have the size %s",
        set.train().side());
    return set;
  }

  /** Returns the images to train on. */
  Images train();

  /** Returns the images to test on. */
  Images test();

  /** Returns the names of the classes, by number. */
  List<String> classes();

  /** Returns whether the classes' numbers are worked out from the data, and not given in it. */
  default boolean numbersItsClasses() {
    return false;
  }
}
