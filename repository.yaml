name: edged
