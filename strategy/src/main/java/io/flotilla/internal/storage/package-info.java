/**
 * Files on any {@code java.nio.file} file system, and the local copies that TensorFlow needs.
 *
 * <p>A file system needs no rename and no real directories, but a listing must show every file that
 * has been written. The files are the same as on a disk, so a checkpoint can be copied either way.
 * The order of the writes makes a kill harmless:
 *
 * <ul>
 *   <li>A part's receipt is uploaded last. Without it the checkpoint is unfinished, so a restore
 *       uses the one before, and a later save deletes it.
 *   <li>Before an old checkpoint is deleted, a file named {@code deleted} hides it. A later save
 *       deletes the rest.
 *   <li>An export's {@code saved_model.pb} is deleted first and written last, so a directory that
 *       is half written does not load.
 * </ul>
 *
 * <p>An outage is an {@code IOException}, and is never taken for damage or for an empty directory.
 * The next worker that makes a temporary copy on a host deletes those of killed workers. S3 keeps
 * the chunks of a killed upload until a lifecycle rule of the bucket aborts it.
 *
 * <p>{@code Path.of("s3://bucket/run")} is a local directory named {@code s3:}. It is refused, also
 * as a log directory or a command's argument.
 */
@NullMarked
package io.flotilla.internal.storage;

import org.jspecify.annotations.NullMarked;
