/**
 * Readers of what {@code train --data} takes: folders of pictures, a set in MNIST's format (gzipped
 * or not) or in CIFAR-10's binary one, or a text file.
 *
 * <h2>Pictures</h2>
 *
 * <p>A directory of pictures has one of two layouts. Within a class's folder, files may be at any
 * depth.
 *
 * <ul>
 *   <li>With {@code train/CLASS/} and {@code val/CLASS/}, the model is tested on {@code val}, which
 *       may also be called {@code valid}, {@code validation} or {@code test}.
 *   <li>With {@code CLASS/}, or {@code train/CLASS/} alone, it is tested on a fifth of each class.
 *       The files' names decide which, so every worker and every run picks the same.
 * </ul>
 *
 * <p>Folders that look like parts of a data set under other names, such as {@code training} and
 * {@code testing}, are refused, and not taken for classes. Classes are numbered in the order of
 * their names.
 *
 * <p>JPEG, PNG, BMP and GIF files are read, in any letter case. Grey and CMYK become RGB, alpha is
 * dropped, and EXIF rotation is ignored. Hidden files and the litter of file managers are skipped,
 * and other files are skipped with a warning. A damaged image ends the run with its name, when its
 * turn comes.
 *
 * <p>Training takes a random part of each picture, from 8% of its area up, and flips half of them.
 * Testing takes the middle. With {@code --no-augment}, both take the whole picture and scale it to
 * a square, which is far better where position or direction matters, as for digits or scans. {@code
 * --image-size} sets the square's side.
 *
 * <p>Each worker decodes only its own shard, with tf.data, two batches ahead, so memory hardly
 * grows with the number of pictures.
 *
 * <h2>Text</h2>
 *
 * <p>The file may be gzipped, and may have up to 256 MB of text. UTF-8, and UTF-16 with a
 * byte-order mark, are read by character, and any other encoding by byte. Line ends and composed
 * accents are made uniform. Characters are numbered by their frequency, and beyond 255 different
 * ones the rarest share a number.
 *
 * <p>An example is a window of 64 characters, and every twentieth is held out for validation. The
 * Transformer that learns them has two blocks of four heads. {@code --hidden} is the width of its
 * feed-forward layers, and four times that of the rest.
 */
@NullMarked
package io.flotilla.samples.data;

import org.jspecify.annotations.NullMarked;
