/** Files on any {@code java.nio.file} file system, and the local copies that TensorFlow needs. */
@NullMarked
package io.flotilla.internal.storage;

import org.jspecify.annotations.NullMarked;
