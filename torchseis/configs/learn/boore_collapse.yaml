# The collapse boundary of the built-in softening building, over its scenarios and uncertain properties.
study: boore_collapse
goal: {thresholds: [collapse], im: magnitude}

initial: 60
batch: 20
budget: 200
candidates: 2000
