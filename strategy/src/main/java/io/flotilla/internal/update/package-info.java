/** What an optimizer does with its gradients: accumulate them, clip them, and apply its rule. */
@NullMarked
package io.flotilla.internal.update;

import org.jspecify.annotations.NullMarked;
