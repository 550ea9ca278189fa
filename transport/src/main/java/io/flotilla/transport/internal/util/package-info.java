/** Threads and private directories, as every layer needs them. */
@NullMarked
package io.flotilla.transport.internal.util;

import org.jspecify.annotations.NullMarked;
