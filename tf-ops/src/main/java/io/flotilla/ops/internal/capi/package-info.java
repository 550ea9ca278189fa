/**
 * All use of JNA and raw addresses: a kernel written in Java, through TensorFlow's C plug-in API.
 */
@NullMarked
package io.flotilla.ops.internal.capi;

import org.jspecify.annotations.NullMarked;
