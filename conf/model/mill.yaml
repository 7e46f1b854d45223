name: mill
rings: 200
